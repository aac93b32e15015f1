"""What each function answers."""

import pytest

from core.plain import FOREIGN_REQ, POLLED_PICO, REQ, RSP, WR, PlainRig
from rig import PICO, Rig, frame, unhex

# isort: split
from rtubridge import VERSION
from rtubridge.modbus import HOLDING

PORTABLE = True
STATUS = 0xF000


@pytest.mark.parametrize(
    "asked, answer",
    [
        ("03 0000 0002", "03 04 002A 0000"),
        ("04 0000 0001", "04 02 002A"),
        ("03 00CA 0001", "03 02 0001"),  # each half of a 32-bit value
        ("03 00CB 0001", "03 02 0009"),
        ("03 00CB 0003", "03 06 0009 0000 0000"),  # into a gap
        ("06 00C8 FF9C", "06 00C8 FF9C"),
        ("10 00C8 0002 04 0064 000A", "10 00C8 0002"),
        ("08 0000 A537", "08 0000 A537"),
        ("08 0000 0102 0304", "08 0000 0102 0304"),
        ("08 0002 0000", "08 0002 0000"),
        ("08 0010 0000", "08 0010 0000"),
        ("08 0011 0000", "08 0011 0000"),
    ],
)
def test_a_good_request_gets_its_reply(asked, answer):
    assert PlainRig().ask(frame("01" + asked)) == frame("01" + answer)


@pytest.mark.parametrize(
    "asked, exception",
    [
        ("00", 1),
        ("01 0000 0008", 1),
        ("05 0000 1234", 1),
        ("17 0000 0001 0000 0001 02 0000", 1),
        ("08 0001 0000", 1),
        ("08 0004 0000", 1),
        ("08 0100 FFFF", 1),
        ("2B 0D 00 00", 1),
        ("03 0000 0000", 3),
        ("03 0000 007E", 3),
        ("03 0000 0101", 3),
        ("04 9000 0000", 3),  # quantity goes before address
        ("03 0000", 3),
        ("03 0000 0001 55", 3),
        ("06 0001 05", 3),
        ("06 0001 0005 55", 3),
        ("10 0001 0003 06 0A0B0C", 3),
        ("10 0001 0001 04 0001 0002", 3),
        ("10 0001 0002 02 0001", 3),
        ("10 0001 0001 02 0001 0002", 3),
        ("10 9000 0000 00", 3),
        ("10 0000 007C F8" + "00" * 247, 3),
        ("10", 3),
        ("08 00", 3),
        ("08 000B 0001", 3),
        ("08 000A 0000 0001", 3),
        ("11 55", 3),
        ("2B 0E 00 00", 3),
        ("2B 0E 05 00", 3),
        ("2B 0E", 3),
        ("03 FFFF 0002", 2),
        ("03 007C 0002", 2),
        ("03 007C 004E", 2),  # from one area into the next
        ("04 00C8 0001", 2),
        ("03 F017 0002", 2),
        ("06 00CA 0000", 2),
        ("06 F000 0000", 2),
        ("10 FFFF 0002 04 0000 0000", 2),
        ("10 00C9 0002 04 0063 0000", 2),  # address goes before value
        ("2B 0E 04 03", 2),
        ("06 00C8 0065", 3),
        ("06 00C8 FF9B", 3),
        ("06 00C9 0006", 3),
        ("10 00C8 0002 04 0001 0000", 3),
    ],
)
@pytest.mark.parametrize("online", [True, False])
def test_checks_run_in_the_standards_order_and_a_refusal_changes_nothing(asked, exception, online):
    rig = PlainRig(baud=115200)
    if not online:
        rig.units[1].go_offline()
    request = frame("01" + asked)
    assert rig.ask(request) == frame(bytes((1, request[1] | 0x80, exception)))
    assert not rig.writes


def test_a_byte_count_is_not_trusted():
    rig = PlainRig((10,))
    assert rig.ask(unhex("0A 10 00 01 00 03 06 0A 0B 0C EE 98")) == unhex("0A 90 03 7D C3")
    assert rig.read(10, 1, 3) == [0, 0, 0]


@pytest.mark.parametrize(
    "driver, allowed", [("sunmaster", (3, 4)), ("jct", (3, 4, 6)), ("ups", (3, 6))]
)
def test_a_function_that_the_manual_lacks_gets_01_before_any_other_check(driver, allowed):
    rig = Rig({"unit": 1, "driver": driver, "simulated": True})
    for body in ("03 7000 0000", "04 7000 0000", "06 7000 0000", "10 7000 0000 00"):
        request = frame("01" + body)
        assert (rig.ask(request)[2] == 1) == (request[1] not in allowed)
    assert rig.read(1, STATUS, 1, 3) == rig.read(1, STATUS, 1, 4) == [3]


def test_negative_values_travel_in_twos_complement_and_oversized_ones_are_refused():
    rig = PlainRig()
    image = rig.units[1].image
    image.set("signed", -1)
    for name, value in (("signed", 40000), ("signed", -32769), ("r0", -1), ("long", 1 << 32)):
        with pytest.raises(ValueError):
            image.set(name, value)
    image.publish()
    assert rig.ask(frame("01 03 00C8 0001")) == unhex("01 03 02 FF FF B9 F4")
    assert rig.write(1, 200, -100) == 0 and rig.written() == [(1, 200, [-100])]


def test_a_half_made_reading_is_not_served():
    rig = PlainRig()
    rig.units[1].image.set("long", 0x00020000)
    assert rig.read(1, 202, 2) == [1, 9]
    rig.units[1].image.publish()
    assert rig.read(1, 202, 2) == [2, 0]


def test_a_broadcast_write_reaches_every_unit_that_takes_it_and_nobody_replies():
    rig = PlainRig((1, 2, 247))
    rig.units[2].go_offline()
    assert rig.play(unhex("00 06 00 01 00 05 19 D8"), 5, frame("00 10 0002 0001 02 0006")) == []
    assert rig.read(1, 1, 2) == rig.read(247, 1, 2) == [5, 6]
    assert len(rig.writes) == 4


@pytest.mark.parametrize(
    "body",
    ["03 0000 0001", "05 0000 1234", "06 00C9 0006", "06 9000 0001", "08 0000 0000", "11", "41"],
)
def test_any_other_broadcast_gets_silence(body):
    rig = PlainRig()
    assert rig.play(frame("00" + body)) == [] and not rig.writes


def test_32_units_each_have_their_own_registers():
    addresses = list(range(1, 32)) + [247]
    rig = PlainRig(addresses, baud=115200)
    for unit in addresses:
        assert rig.write(unit, 3, 1000 + unit) == 0
    assert [rig.read(unit, 3)[0] - 1000 for unit in addresses] == addresses
    assert rig.ask(frame("20 03 0000 0001"), 100) is None


@pytest.mark.parametrize("result, reply", [(0, WR), (2, frame("01 86 02")), (6, frame("01 86 06"))])
def test_a_write_is_answered_only_when_the_device_has(result, reply):
    rig = PlainRig()
    rig.holds_writes = True
    assert rig.play(WR, 600) == []
    rig.writes[0].settle(result)
    assert rig.replies(10) == [reply]


@pytest.mark.parametrize("setting, deadline_ms", [(None, 900), (50, 50), (10_000, 10_000)])
def test_a_write_not_taken_by_the_deadline_gets_04_once(setting, deadline_ms):
    rig = PlainRig(write_timeout_ms=setting, start_us=1000 * (1 << 30) - 30_000)
    rig.holds_writes = True
    rig.send(WR)
    assert rig.replies(deadline_ms - 1) == []
    assert rig.replies(10) == [frame("01 86 04")]
    rig.writes[0].settle(0)
    assert rig.replies() == []
    assert rig.command("diag")["units"][0]["failed_writes"] == 1


@pytest.mark.parametrize("later, replies", [(FOREIGN_REQ, []), (REQ[:1], []), (REQ, [RSP])])
def test_a_waiting_write_loses_its_reply_when_another_frame_begins(later, replies):
    rig = PlainRig()
    rig.holds_writes = True
    rig.play(WR, 50)
    rig.send(later[:1])
    rig.run(0.1)
    rig.writes[0].settle(0)
    assert rig.play(later[1:], 1000) == replies


def test_a_device_that_is_gone_gives_04_and_recovers_within_ten_seconds_each():
    rig = Rig({"unit": 1, "driver": "sunmaster", "address": 0x11})
    assert rig.ask(REQ) == unhex("01 83 04 40 F3")
    rig.run(10_000)
    assert rig.read(1, STATUS, 2) == [0, 0xFFFF]
    (inverter,) = rig.attach_simulators()
    for silent, state in ((False, 1), (True, 2), (False, 1)):
        inverter.silent = silent
        rig.run(10_000)
        assert (rig.read(1, 0, 15) == 4) == silent
        found, age_s = rig.read(1, STATUS, 2, 4)
        assert found == state and (9 <= age_s <= 11 if silent else age_s <= 1)


def test_an_offline_device_refuses_writes():
    rig = PlainRig()
    rig.units[1].go_offline()
    assert rig.write(1, 1, 5) == 4 and not rig.writes


def test_the_age_stops_at_ffff_and_does_not_wrap_to_fresh():
    rig = Rig({"unit": 1, "driver": "sunmaster", "address": 0x11})
    rig.attach_simulators()
    rig.run(3000)
    rig.equipment = None
    rig.run(10_000)
    for _ in range(8):
        rig.freeze((1 << 27) - 5000)
        rig.run(5000)
    assert rig.read(1, STATUS, 2) == [2, 0xFFFF]


def test_the_status_block_counts_requests_exceptions_and_unanswered():
    rig = PlainRig()
    rig.play(REQ, 20, frame("01 41"), 20, frame("00 06 0001 0005"), 20, FOREIGN_REQ)
    assert rig.read(1, STATUS, 24) == [1, 0, 1] + [0] * 6 + [4, 1, 1] + [0] * 12


def counted(rig, *codes, unit=1):
    found = []
    for code in codes:
        reply = rig.ask(frame(bytes((unit, 8, 0, code, 0, 0))))
        assert reply == frame(bytes((unit, 8, 0, code)) + reply[4:6])
        found.append(reply[4] << 8 | reply[5])
    return found


def test_function_08_gives_the_standards_counters_and_clears_them():
    rig = PlainRig((1, 3))
    for data in (REQ, FOREIGN_REQ, REQ[:-1] + b"\0", frame("01 41"), frame("03 41"), b"U" * 300):
        rig.play(data)
    rig.play(frame("00 06 0001 0005"))
    assert counted(rig, 0x0B, 0x0C, 0x0D, 0x0E, 0x0F, 0x12) == [6, 1, 1, 7, 1, 1]
    assert counted(rig, 0x14, 0x12, 0x0C) == [0, 0, 1]
    assert counted(rig, 0x0A, 0x0B, 0x0C, 0x0D, 0x0E, 0x0F) == [0, 1, 0, 0, 4, 0]


@pytest.mark.parametrize("board", [PICO, POLLED_PICO])
@pytest.mark.parametrize("by_console", [False, True])
def test_function_08_counts_busy_and_nak_replies_apart_from_the_status_block(board, by_console):
    rig = PlainRig((1, 3), board=board)
    rig.units[1].image.withhold(HOLDING, 5, 1, 6)
    assert [rig.read(1, address) for address in (5, 5, 0x7000)] == [6, 6, 2]
    rig.holds_writes = True
    for code in (6, 7):  # as a device may answer
        rig.play(WR)
        rig.writes.pop().settle(code)
        assert rig.replies() == [frame(bytes((1, 0x86, code)))]
    assert counted(rig, 0x0D, 0x10, 0x11) == [5, 1, 3]
    assert counted(rig, 0x10, 0x11, unit=3) == [0, 0]
    assert rig.read(1, STATUS + 10, 6) == [5, 0, 0, 0, 0, 0]
    rig.command("diag", clear=True) if by_console else counted(rig, 0x0A)
    assert counted(rig, 0x0D, 0x10, 0x11) == [0, 0, 0]


def test_a_reply_that_new_line_settings_cut_off_counts_as_not_given():
    rig = PlainRig(write_timeout_ms=5000)
    rig.holds_writes = True
    rig.play(WR)
    settings = rig.command("get_settings")["settings"]
    settings["modbus"]["baud"] = 19200
    assert rig.command("set_settings", settings=settings)["ok"]
    assert rig.replies(6000) == [] and counted(rig, 0x0F) == [1]


def test_function_17_names_the_converter_and_says_whether_its_device_runs():
    rig = PlainRig()
    text = ("rtubridge " + VERSION + " jct").encode()
    for running in (0xFF, 0):
        assert rig.ask(unhex("01 11 C0 2C")) == frame(
            bytes((1, 17, 2 + len(text), 1, running)) + text
        )
        rig.units[1].go_offline()


@pytest.mark.parametrize(
    "access, first, numbers",
    [(1, 0, (0, 1, 2)), (1, 1, (1, 2)), (1, 9, (0, 1, 2)), (2, 0, (0, 1, 2)), (4, 1, (1,))],
)
def test_function_43_gives_the_basic_objects(access, first, numbers):
    texts = (b"rtubridge", b"jct", VERSION.encode())
    expected = bytes((1, 43, 14, access, 0x81, 0, 0, len(numbers)))
    for number in numbers:
        expected += bytes((number, len(texts[number]))) + texts[number]
    assert PlainRig().ask(frame(bytes((1, 43, 14, access, first)))) == frame(expected)


def test_a_new_baud_rate_is_answered_at_the_old_one_and_then_saved():
    rig = Rig({"unit": 1, "driver": "ups"})
    seen = []

    def look(*_):
        with open("rtubridge-settings.json") as file:
            seen.append((rig.bus.settings["baudrate"], "19200" in file.read()))

    rig.bus.on_send = look
    assert rig.write(1, 0xC0, 1234) == 3
    assert rig.write(1, 0xC0, 19200) == 0
    rig.run(100)
    assert rig.read(1, 0xC0) == [19200]
    assert seen == [(9600, False), (9600, False), (19200, True)]
    assert Rig().bus.settings["baudrate"] == 19200


def test_40_writes_may_wait_for_the_device_line_and_the_next_gets_04_at_once():
    rig = Rig({"unit": 1, "driver": "jct", "dialect": "rkc", "allow_writes": True})
    rig.attach_simulators()
    rig.run(3000)
    answer = rig.equipment
    rig.equipment = lambda request: b"" if 2 in request else answer(request)  # a write has STX
    for count in (1, 40):  # the first goes on the line, and waits there
        rig.send(frame("00 06 007C 0001") * count, at_once=True)
        rig.run(100)
    assert rig.read(1, STATUS + 8) == [0]
    assert rig.ask(frame("01 06 007C 0001"), 5) == frame("01 86 04")
