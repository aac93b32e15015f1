"""New settings that fail, and stored ones that do not fit, never cost the board its site."""

import json
import subprocess
from pathlib import Path

from host_support import FOUR_SIMULATED, plugin_from_the_guide
from rtubridge import settings as rules


def inverters(count):
    return [{"unit": 10 + n, "driver": "cl36", "address": 1 + n} for n in range(count)]


SIMULATED = [device | {"unit": 50 + device["unit"]} for device in FOUR_SIMULATED]
TOO_LARGE = [
    *(device | {"name": f"Inverter {device['unit']} on the roof"} for device in inverters(28)),
    *SIMULATED,
    *(
        {"unit": unit, "driver": "summary", "values": ["*.link_state", "*.active_power"]}
        for unit in range(100, 104)
    ),
]


def test_a_site_that_is_too_large_leaves_the_one_unit_that_served(board):
    assert "old settings are still in use" in board.write_and_see_it_told_truly(TOO_LARGE)


def test_a_site_that_only_just_fits_or_fails_to_replaces_a_large_one_or_leaves_it(board):
    board.write_and_see_it_told_truly(
        [{"unit": unit, "driver": "cl36", "simulated": True} for unit in range(200, 232)]
    )
    board.write_and_see_it_told_truly(inverters(29) + SIMULATED[:3])


def test_a_power_cut_during_the_trial_leaves_the_old_settings_and_the_command_says_so(board):
    board.status()
    board.cut_power_at(1)
    assert "old settings are still in use" in board.cli("config", "set", "device.unit", 4, status=1)
    assert board.await_serving() == [3]


def test_settings_that_hang_the_board_are_undone_by_the_watchdog(updated, monkeypatch):
    folder = plugin_from_the_guide(Path("plugin"))
    with open(folder / "drivers/thermometer/driver.py", "a") as file:
        file.write("def hang(self):\n    while True:\n        pass\nDRIVER.poll = hang\n")
    Path("room.json").write_text(json.dumps({"device": [{"unit": 5, "driver": "thermometer"}]}))
    monkeypatch.setenv("RTUBRIDGE_PLUGINS", str(folder))
    assert "Run `rtubridge flash`" in updated.cli("config", "write", "room.json", status=2)
    said = updated.cli("flash", "--config", "room.json", status=1)
    assert "those from before are in use" in said and "serves unit 3 (ups)" in said
    said = updated.cli("config", "write", "room.json", status=1)
    assert "the watchdog" in said and "old settings are still in use" in said
    assert updated.await_serving() == [3]


def test_flash_with_a_site_that_is_too_large_leaves_the_one_that_served(updated):
    Path("big.json").write_text(json.dumps({"device": TOO_LARGE}))
    said = updated.cli("flash", "--config", "big.json", status=1)
    assert "those from before are in use" in said and "serves unit 3 (ups)" in said
    updated.power_cycle()
    assert updated.await_serving() == [3] and updated.status()["rollback"] is None


def test_a_stored_site_that_is_too_large_serves_what_fits_and_stays_stored(board):
    stored = rules.check({"device": TOO_LARGE})
    copies = [Path("rtubridge-settings." + end) for end in ("json", "bak")]
    for copy in copies:
        copy.write_text(json.dumps(stored))
    board.mpremote("cp", *copies, ":")
    board.power_cycle()
    board.skip(60)
    status = board.status()
    assert "do not fit in memory" in status["settings_problem"]
    assert status["units"][0]["unit"] == 10 and board.await_serving(10, 0xF000) == [0]
    shown = subprocess.run(board.command("config", "show", "--json"), capture_output=True)
    assert json.loads(shown.stdout) == stored
