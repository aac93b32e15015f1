import json
import subprocess

import pytest

from host_support import FOUR_SIMULATED, eventually
from pico_support import DE, MODE_LED, RADIO_POWER, RX_LED, SW1_1, SW1_2, TX_LED
from rtubridge import settings as rules
from rtubridge_host.virtual.equipment import Equipment


@pytest.mark.parametrize(
    ("device", "name", "value", "where", "expected"),
    [
        ({"driver": "sunmaster"}, "eac", "1000.01", (8, 2, 3), [1, 0x86A1]),
        ({"driver": "jct", "dialect": "rkc"}, "pt", "850.5", (123, 1, 3), [8505]),
        ({"driver": "ups"}, "temperature", "31.5", (0x7D, 1, 3), [315]),
        ({"driver": "cl36"}, "total_yield", "65538", (0x138B, 2, 4), [2, 1]),
    ],
)
def test_each_driver_serves_its_device(board, device, name, value, where, expected):
    device = {"unit": 17, **device}
    equipment = Equipment(rules.check({"device": [device]}), board.device_url)
    equipment.force(name, value)
    with equipment:
        board.configure(device)
        eventually(lambda: board.read(17, *where) == expected, timeout_s=180)


def test_the_largest_settings_fit_and_replace_each_other(board):
    board.configure(*FOUR_SIMULATED)
    board.cli("force", 4, "state", "standby")
    assert board.read(4, 0x13AD, function=4) == [0x1400]
    board.configure(*({"unit": n, "driver": "sunmaster", "address": n << 4} for n in range(1, 33)))
    assert board.read(32, 0xF000) == [0]
    board.configure(*FOUR_SIMULATED)
    board.power_cycle()
    board.await_serving(4, 0x13AD, function=4)
    assert [unit["state"] for unit in board.status()["units"]] == ["simulated"] * 4


def test_settings_that_cannot_fit_are_refused_or_served_but_never_lose_the_board(board):
    board.write_and_see_it_told_truly(
        [FOUR_SIMULATED[n % 4] | {"unit": 100 + n} for n in range(32)]
    )


def test_new_settings_apply_at_once_and_outlive_a_power_cut(board):
    mark = board.mark()
    board.cli("config", "set", "device.unit", 21, "modbus.baud", 115200)
    assert board.read(21) == [21] and board.read(3) is None
    assert not board.since(mark, "reset")
    board.power_cycle()
    assert board.await_serving(21) == [21]
    status = board.status()
    assert (status["modbus"]["baud"], status["restart_cause"]) == (115200, "power on")


def test_a_corrupt_settings_file_falls_back_to_the_last_good_copy(board):
    board.mpremote("exec", "f = open('rtubridge-settings.json', 'w'); f.write('{\"mod'); f.close()")
    board.power_cycle()
    assert board.await_serving() == [3]
    assert "last good copy" in board.cli("status")


def test_de_frames_each_reply_and_the_leds_follow_the_line(board):
    board.skip(0.5)
    mark = board.mark()
    board.read()
    board.skip(0.5)
    high, low = board.since(mark, f"gp{DE} ")
    [sent] = board.since(mark, "uart0 tx_done")
    assert high.time_us <= float(sent.text.split()[2]) < sent.time_us <= low.time_us
    for led in (RX_LED, TX_LED):
        assert [event.text.split()[1] for event in board.since(mark, f"gp{led} ")] == [
            "High",
            "Low",
        ]


def blink_hz(board):
    board.skip(0.5)
    rises = board.during(3.5, f"gp{MODE_LED} High")
    return round(1e6 * (len(rises) - 1) / (rises[-1].time_us - rises[0].time_us)) if rises else 0


def blinks(board, wanted_hz, has_radio):
    """A Pico W's LED is on its radio, which is not emulated: all that shows is its power."""
    if has_radio:
        return board.during(4, f"gp{RADIO_POWER} High")
    return blink_hz(board) == wanted_hz


def test_configuration_mode_blinks_and_leaves_the_bus_but_keeps_the_console(board, has_radio):
    assert blink_hz(board) == 0
    board.ground(SW1_1)
    assert blinks(board, 1, has_radio) and board.read() is None
    board.cli("config", "set", "device.unit", 4)
    board.release(SW1_1)
    assert board.await_serving(4) == [4]


def test_factory_default_blinks_faster_and_resets_the_settings_at_power_up(board, has_radio):
    board.ground(SW1_2)
    assert blinks(board, 2, has_radio) and board.read() == [3]
    board.power_cycle()
    assert board.await_serving(64, 0xF000) == [0]
    [unit] = board.status()["units"]
    assert (unit["driver"], unit["simulated"]) == ("ups", False)


def test_the_commissioning_tools_work_while_it_serves(board):
    assert "battery_charge" in board.cli("read", 3)
    assert board.cli("monitor", "--count", 2).count("SIMULATED") == 2
    with subprocess.Popen(
        board.command("capture"), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as capture:
        assert capture.stderr.readline() == "Capturing.\n"
        assert board.read() == [3]
        lines = capture.stdout.readline(), capture.stdout.readline()
        capture.terminate()
    assert "request" in lines[0] and "unit 3, read holding: 1 register" in lines[1]
    counters = json.loads(board.cli("diag", "--json"))["modbus"]
    assert (counters["breaks"], counters["parity_errors"]) == (0, None)
    with Equipment(rules.check({"device": [{"unit": 1, "driver": "ups"}]}), board.device_url):
        assert 'driver = "ups"' in board.cli("scan")
