"""Reads are served on time while the loop is held up. The virtual clock raises the interrupts."""

import pytest

from core.plain import FOREIGN_REQ, FOREIGN_RSP, POLLED_PICO, REQ, RSP, WR, PlainRig
from rig import DE_PIN, PICO, Random, chip, frame, unhex, words

# isort: split
from rtubridge import counters, loader
from rtubridge.modbus import COILS, DISCRETE, HOLDING
from rtubridge.modbus.unit import ONLINE, Unit
from rtubridge.regmap import Area, RegisterMap

PORTABLE = True
LONG_READ = frame("01 03 0000 007D")
LONG_REPLY = frame(b"\1\3\xfa\0\x2a" + bytes(248))


def in_a_stall(rig, *frames):
    """Each frame and any reply pass with no turn of the loop. Returns when the last frame ended."""
    line = rig.converter.modbus_line
    for each in frames:
        ended_us = rig.bus.deliver(each, rig.now_us)
        rig.freeze((ended_us - rig.now_us + line.gap_us + line.char_us * 2 + 100) / 1000)
        if line.sending:
            rig.freeze((rig.bus.sent[-1][1] - rig.now_us + line.gap_us) / 1000)
    return ended_us


def sent(rig):
    return [data for _, _, data in rig.bus.sent]


@pytest.mark.parametrize("baud", [300, 9600, 19200, 28800, 230400])
@pytest.mark.parametrize("form, bits", [("8N1", 10), ("8O2", 12)])
@pytest.mark.parametrize("asked, reply", [(REQ, RSP), (LONG_READ, LONG_REPLY)])
def test_a_read_is_answered_and_de_released_with_no_turn_of_the_loop(
    baud, form, bits, asked, reply
):
    rig = PlainRig(baud=baud, format=form)
    ended_us = in_a_stall(rig, asked) + (int(form[2]) - 0.5) * 1e6 / baud
    ((began_us, done_us, data),) = rig.bus.sent
    limit_us = 1750 if baud > 19200 else 3.5e6 * bits / baud
    assert data == reply and 0 <= began_us - ended_us - limit_us <= 100
    (rose_us, _), (fell_us, _) = rig.edges()
    assert rose_us <= began_us and 0 <= fell_us - done_us <= 100


@pytest.mark.parametrize("frame_gap", [None, 255])
def test_no_interrupt_sits_out_a_long_silence_or_a_slow_reply(frame_gap):
    rig = PlainRig(baud=300, frame_gap=frame_gap)
    ended_us = rig.bus.deliver(LONG_READ, rig.now_us)
    while not rig.edges()[1:] and rig.now_us < 30e6:
        before_us = rig.now_us
        rig.freeze(7)
        assert rig.now_us - before_us < 7300
    assert sent(rig) == [LONG_REPLY] and rig.now_us - ended_us > 9e6


@pytest.mark.parametrize("baud", [19200, 115200])
@pytest.mark.parametrize(
    "request_hex, reply_hex",
    [
        ("01 03 7000 0001", "01 83 02"),
        ("01 04 0000 007E", "01 84 03"),
        ("01 02 0000 0001", "01 82 01"),
        ("01 03 0005 0001", "01 83 06"),
        ("02 03 0000 0001", "02 83 04"),
        ("02 04 F000 0002", "02 04 04 0002 0000"),
        ("02 04 F009 0001", "02 04 02 0001"),
    ],
)
def test_exceptions_and_the_status_block_need_no_loop_either(baud, request_hex, reply_hex):
    rig = PlainRig((1, 2), baud=baud)
    rig.units[1].image.withhold(HOLDING, 5, 1, 6)
    rig.units[2].go_offline()
    in_a_stall(rig, frame(request_hex))
    assert sent(rig) == [frame(reply_hex)]


@pytest.mark.parametrize("board", [PICO, POLLED_PICO])
def test_bits_are_packed_from_the_lowest_as_in_the_standards_example(board):
    rig = PlainRig(board=board, baud=19200)
    areas = (Area("coils", COILS | DISCRETE, 0, 1999, ()),)
    unit = rig.units[1] = Unit(rig.units[1].options, RegisterMap((1, 2), areas).layout(), None)
    unit.refresh(ONLINE)
    unit.image.set_raw(COILS, 0, bytes(4000))
    unit.image.set_raw(COILS, 19, words(*map(int, "1011001111010110101")))
    unit.image.publish()
    assert rig.ask(frame("01 01 0013 0013")) == frame("01 01 03 CD 6B 05")
    assert rig.ask(frame("01 02 0000 07D0")) == frame(unhex("01 02 FA 00 00 68 5E 2B") + bytes(245))


def test_counters_capture_and_the_poller_see_what_the_interrupt_served():
    rig = PlainRig(baud=115200)
    rig.command("capture")
    refused, refusal = frame("01 03 7000 0001"), frame("01 83 02")
    ended_us = in_a_stall(rig, FOREIGN_REQ, FOREIGN_RSP, refused, frame("01 03 0002 0003"))
    began_us = rig.bus.sent[-1][0]
    rig.freeze(20)
    counts = rig.command("diag")
    line, unit = counts["modbus"], counts["units"][0]
    assert [line[name] for name in ("bytes", "frames", "replies", "interrupt_reads")] == [
        31,
        4,
        2,
        2,
    ]
    assert (unit["requests"], unit["exceptions_sent"], unit["unanswered"]) == (2, 1, 0)
    image = rig.units[1].image
    first = image.layout.offset(HOLDING, 2) // 2
    assert int.from_bytes(image.asked, "little") == 0b111 << first
    data, records = unhex(rig.command("capture")["records"]), []
    while data:
        size = int.from_bytes(data[1:3], "big")
        if data[0] < 16:
            records.append((data[7 : 7 + size], int.from_bytes(data[3:7], "big")))
        data = data[7 + size :]
    assert [each for each, _ in records[:4]] == [FOREIGN_REQ, FOREIGN_RSP, refused, refusal]
    assert 0 <= records[4][1] - ended_us <= 50 and records[5][1] == began_us


def test_reads_go_on_through_a_stall_that_overfills_the_backlog():
    rig = PlainRig(baud=230400)
    neighbours_reply = frame("02 03 FA" + "00" * 250)
    in_a_stall(rig, *[frame("02 03 0000 007D"), neighbours_reply, LONG_READ] * 20)
    assert rig.replies() == [LONG_REPLY] * 20 and rig.ask(WR) == WR
    counts = rig.counts()
    assert (counts["replies"], counts["crc_errors"]) == (21, 0) and counts["overruns"]


def test_a_write_behind_many_reads_in_one_stall_is_kept_and_answered_once():
    rig = PlainRig(baud=230400)
    in_a_stall(rig, *[LONG_READ] * 20 + [WR])
    assert rig.replies() == [LONG_REPLY] * 20 + [WR] and rig.counts()["overruns"] == 0


@pytest.mark.parametrize("reads", [1, 20])
def test_a_write_that_the_master_gave_up_on_is_not_answered_after_later_reads(reads):
    rig = PlainRig(baud=230400)
    rig.holds_writes = True
    rig.play(WR)
    in_a_stall(rig, *[LONG_READ] * reads)
    rig.writes[0].settle(0)
    assert rig.replies() == [LONG_REPLY] * reads
    assert rig.command("diag")["units"][0]["unanswered"] == 1


@pytest.mark.parametrize("heard", [WR, FOREIGN_REQ, REQ[:-1] + b"\1", REQ + b"\0", b"\0" + REQ])
def test_all_but_one_clean_read_waits_for_the_framer(heard):
    rig = PlainRig(baud=115200)
    in_a_stall(rig, heard)
    assert sent(rig) == []


def test_a_read_just_behind_part_of_a_neighbours_frame_is_not_clean():
    rig = PlainRig(baud=230400)
    rig.bus.deliver(REQ, rig.bus.deliver(b"\2\3\x08", rig.now_us) + 500)
    assert rig.replies() == []


@pytest.mark.parametrize("silence_us", [400, 1000, 1500])
def test_a_stray_byte_in_the_silence_hands_the_read_to_the_framer_and_counts_it_once(silence_us):
    rig = PlainRig(baud=115200)
    rig.bus.deliver(b"\0", rig.bus.deliver(REQ, rig.now_us) + silence_us - 100)
    assert rig.replies() == [RSP]
    assert rig.command("diag")["units"][0]["requests"] == 1


def test_a_write_to_flash_neither_tears_a_reply_nor_loses_the_next_request():
    rig = PlainRig(baud=9600)
    rig.send(LONG_READ)
    rig.run(10)
    with rig.converter._modbus:
        assert rig.now_us >= rig.bus.sent[0][1] and not chip.levels[DE_PIN]
        rig.freeze(5)
        in_a_stall(rig, REQ)
        assert sent(rig) == [LONG_REPLY]
    assert rig.replies() == [LONG_REPLY, RSP]


def test_saving_settings_holds_the_interrupts_replies():
    rig = PlainRig(baud=115200)
    store = loader.load("store")
    save, during = store.save, []

    def slow_save(settings):
        in_a_stall(rig, REQ)
        during.append(sent(rig))
        save(settings)

    store.save = slow_save
    try:
        assert rig.command("set_settings", settings=rig.command("get_settings")["settings"])["ok"]
    finally:
        store.save = save
    assert during == [[]] and rig.replies() == [RSP]


def test_nothing_is_served_in_configuration_mode_or_after_the_lines_are_released():
    rig = PlainRig(baud=115200)
    chip.grounded.add(10)
    rig.run(300)
    in_a_stall(rig, REQ)
    chip.grounded.clear()
    assert rig.replies(300) == [] and rig.ask(REQ) == RSP
    rig.converter.release_lines()
    in_a_stall(rig, REQ)
    assert sent(rig) == []


def test_the_board_file_turns_the_interrupt_off():
    rig = PlainRig(board=POLLED_PICO, baud=115200)
    in_a_stall(rig, REQ)
    assert rig.bus.on_idle is None and sent(rig) == []
    assert rig.replies() == [RSP] and rig.counts()["interrupt_reads"] == 0


def test_handlers_that_micropython_has_turned_off_are_put_back():
    rig = PlainRig(baud=115200)
    rig.bus.on_idle = None
    rig.run(100)
    rig.send(LONG_READ)
    rig.run(5)
    rig.converter.modbus_line._alarm.irq(None)
    rig.replies(300)
    assert not chip.levels[DE_PIN] and rig.ask(REQ) == RSP


def test_a_line_that_never_falls_idle_is_still_counted():
    rig = PlainRig(baud=115200)
    rig.bus.deliver(b"\x55" * 3000, rig.now_us)
    rig.run(200)
    assert rig.converter.slave.counts[counters.OVERRUNS] and rig.bus.incoming
    assert rig.replies(100) == [] and rig.ask(REQ) == RSP


def test_both_paths_give_the_same_reply_to_any_read():
    replies = []
    for board in (PICO, POLLED_PICO):
        rig, random = PlainRig(board=board, baud=230400), Random(1)
        rig.write(1, 0, *[random.below(65536) for _ in range(100)])
        heads = [bytes((1, 1 + random.below(4))) for _ in range(120)]
        spans = [words(random.below(210), random.below(random.choice((4, 130)))) for _ in heads]
        replies.append([rig.ask(frame(head + span)) for head, span in zip(heads, spans)])
    assert replies[0] == replies[1] and len({len(each) for each in replies[0]}) > 5


BROADCAST = frame("00 06 0000 0007")
AFTER_IT = frame("01 03 02 0007")
DAMAGED = unhex("f5 10 0061 0001 02 1234 0000")  # it could be the start of a longer frame


@pytest.mark.parametrize("board", [PICO, POLLED_PICO])
@pytest.mark.parametrize("turnaround_ms", [2, 50, 100])
def test_a_read_does_not_overtake_a_broadcast_that_damage_holds_up(board, turnaround_ms):
    rig = PlainRig(board=board, baud=230400)
    rig.send(DAMAGED)
    rig.run(2)
    rig.send(BROADCAST)
    rig.run(turnaround_ms)
    assert rig.ask(REQ, wait_ms=3) == AFTER_IT and rig.written() == [(1, 0, [7])]


@pytest.mark.parametrize(
    "bursts",
    [
        [BROADCAST],
        [frame("00 10 0000 0001 02 0007")],
        [DAMAGED, BROADCAST],
        [b"\xff" + BROADCAST],
        [FOREIGN_RSP + BROADCAST],
        [BROADCAST[:1], BROADCAST[1:]],
        [BROADCAST, FOREIGN_REQ, FOREIGN_RSP],
    ],
)
def test_nor_one_that_a_stall_holds_up_and_the_next_read_needs_no_loop(bursts):
    rig = PlainRig(baud=230400)
    in_a_stall(rig, *bursts + [REQ])
    assert rig.replies(1) == [AFTER_IT]
    rig.run(2)
    in_a_stall(rig, REQ)
    assert sent(rig) == [AFTER_IT]


@pytest.mark.parametrize("heard", [frame("02 03 0006 0010"), DAMAGED, b"\0"])
def test_what_holds_no_broadcast_holds_up_no_read(heard):
    rig = PlainRig(baud=230400)
    in_a_stall(rig, heard, REQ)
    assert sent(rig) == [RSP]


@pytest.mark.parametrize("board", [PICO, POLLED_PICO])
def test_a_read_of_bits_behind_damage_and_a_broadcast_is_answered_on_time(board):
    rig = PlainRig(board=board, baud=230400)
    for each in (DAMAGED, BROADCAST):
        rig.send(each)
        rig.run(2)
    assert rig.ask(frame("01 01 0000 0001"), wait_ms=3) == frame("01 81 01")
