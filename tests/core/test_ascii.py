"""Modbus ASCII on the Modbus line, and how frames in the wrong framing are recognised."""

from binascii import hexlify

import pytest

from core.plain import REQ, RSP, PlainRig
from rig import DE_PIN, Random, Rig, chip, frame, unhex, words

# isort: split
from rtubridge.modbus import HOLDING

PORTABLE = True
TCP_REQ = unhex("0001 0000 0006 01 03 0000 0001")


def text(body):
    body = unhex(body) if isinstance(body, str) else body
    return b":" + hexlify(body + bytes((-sum(body) & 0xFF,))).upper() + b"\r\n"


READ, REPLY, WRITE = text("01 03 0000 0001"), text("01 03 02 002A"), text("01 06 0001 0005")


def ascii_rig(**more):
    return PlainRig(**dict({"framing": "ascii", "format": "7E1", "baud": 115200}, **more))


@pytest.mark.parametrize("form", ["7E1", "7N2", "8N1"])
def test_a_read_a_write_and_an_exception_are_served(form):
    rig = ascii_rig(format=form)
    assert (READ, rig.bus.settings["bits"]) == (b":010300000001FB\r\n", int(form[0]))
    assert (rig.ask(READ), rig.ask(WRITE), rig.ask(READ.lower())) == (REPLY, WRITE, REPLY)
    assert rig.ask(text("01 03 7000 0001")) == b":0183027A\r\n"
    assert rig.written() == [(1, 1, [5])]
    assert rig.command("diag")["units"][0]["exceptions_sent"] == 1


def test_a_busy_reply_is_counted():
    rig = ascii_rig()
    rig.units[1].image.withhold(HOLDING, 0, 1, 6)
    assert rig.ask(READ) == text("01 83 06")
    assert rig.ask(text("01 08 0011 0000")) == text("01 08 0011 0001")


def test_the_ups_manuals_queries_are_served():
    rig = Rig({"unit": 1, "driver": "ups", "simulated": True}, modbus={"framing": "ascii"})
    assert rig.ask(b":010302AB00024D\r\n") == text("01 83 02")  # it lies outside the map
    reply = rig.ask(text("01 03 0000 0002"))
    assert reply[:7] == b":010304" and reply == text(reply[1:15].decode())
    assert rig.ask(b":010600C00960D0\r\n") == b":010600C00960D0\r\n"
    rig.run(200)
    assert rig.bus.settings["baudrate"] == 2400
    assert rig.ask(b":010302AB00024E\r\n", 200) is None


def test_the_longest_frames_pass_both_ways_under_de():
    rig = ascii_rig()
    longest = text("01 08 0000" + "A5" * 250)
    rig.send(longest)
    ended_us = rig.now_us
    assert len(longest) == 513 and rig.replies() == [longest]
    (rose_us, _), (fell_us, _) = rig.edges()
    assert rose_us - ended_us >= 1700 and 0 <= fell_us - rose_us - 513 * rig.bus.char_us <= 100
    assert rig.ask(text("01 08 0000" + "A5" * 251), 200) is None and rig.ask(READ) == REPLY
    assert rig.counts()["overruns"] == 1 and not chip.levels[DE_PIN]


def test_a_frame_may_pause_for_a_second_anywhere_and_no_longer():
    rig = ascii_rig()
    for cut in range(1, len(READ)):
        assert rig.play(READ[:cut], 950, READ[cut:]) == [REPLY]
    assert rig.play(READ[:5], 1050, READ[5:]) == []


@pytest.mark.parametrize(
    "damaged, counter",
    [
        (READ.replace(b"FB", b"FC"), "crc_errors"),
        (READ.replace(b"FB", b"FG"), "bad_frames"),
        (READ.replace(b"FB", b"F"), "bad_frames"),
        (READ.replace(b"\r", b""), "bad_frames"),
        (b":01FF\r\n", "bad_frames"),
        (READ[:9], "bad_frames"),
        (READ[1:], "noise"),
    ],
)
def test_damage_is_counted_by_its_reason_and_a_colon_starts_afresh(damaged, counter):
    rig = ascii_rig()
    assert rig.play(damaged + READ) == [REPLY]
    counts = rig.counts()
    for name in ("crc_errors", "bad_frames", "noise", "overruns"):
        assert counts[name] == (name == counter)


def test_neighbours_and_broadcasts_get_no_reply_and_another_frame_calls_ours_off():
    rig = ascii_rig()
    others = text("02 03 0000 0001"), text("02 03 02 0007"), text("00 06 0001 0005")
    assert rig.play(others[0], 5, others[1], 5, others[2], 5, READ + others[0]) == []
    assert rig.written() == [(1, 1, [5])] and rig.counts()["other_units"] == 2


@pytest.mark.parametrize("asked", [READ, WRITE, text("01 03 0000 007D")])
@pytest.mark.parametrize("glitch", [b"", b"\0"])
@pytest.mark.parametrize("delay_ms, echo", [(0, False), (0.5, False), (0, True), (60, True)])
def test_its_own_echo_is_no_request(asked, glitch, delay_ms, echo):
    rig = ascii_rig(echo=echo)
    rig.echo(delay_ms, glitch, glitch)
    assert [len(rig.play(asked, 400)) for _ in range(2)] == [1, 1]
    assert len(rig.writes) == 2 * (asked == WRITE)


@pytest.mark.parametrize("seed", range(2))
def test_any_request_gets_the_message_that_rtu_gives(seed):
    random, bodies = Random(seed), []
    for _ in range(40):
        function, count = random.choice((1, 3, 4, 6, 16, 0x41)), 1 + random.below(20)
        body = bytes((1, function)) + words(random.below(130), count)
        bodies.append(
            body + bytes((2 * count,)) + random.bytes(2 * count) if function == 16 else body
        )
    rig = PlainRig(baud=230400)
    expected = [text(rig.ask(frame(body))[:-2]) for body in bodies]
    rig = ascii_rig(baud=230400)
    assert [rig.ask(random.bytes(random.below(4)) + text(body)) for body in bodies] == expected


def test_no_single_wrong_character_makes_a_write():
    rig, random = ascii_rig(baud=230400), Random(3)
    for at in range(len(WRITE)):
        for wrong in b"0123456789ABCDEF:\r\n" + random.bytes(3):
            if wrong != WRITE[at]:
                rig.send(WRITE[:at] + bytes((wrong,)) + WRITE[at + 1 :], at_once=True)
                rig.run(0.1)
    assert rig.replies() == [] and not rig.writes and rig.ask(WRITE) == WRITE


def test_the_framing_changes_while_it_runs():
    rig = PlainRig()
    settings = rig.command("get_settings")["settings"]
    for framing, asked, reply in (("ascii", READ, REPLY), ("rtu", REQ, RSP)):
        settings["modbus"]["framing"] = framing
        assert rig.command("set_settings", settings=settings)["ok"]
        assert rig.ask(asked) == reply
    assert rig.counts()["interrupt_reads"] == 1


def with_even_parity(data):
    return bytes(byte | (bin(byte).count("1") & 1) << 7 for byte in data)


@pytest.mark.parametrize(
    "framing, heard, counter",
    [
        ("rtu", READ, "ascii_frames"),
        ("rtu", with_even_parity(READ), "ascii_frames"),
        ("rtu", TCP_REQ, "tcp_frames"),
        ("rtu", unhex("0102 0000 0009 01 10 0000 0001 02 0005"), "tcp_frames"),
        ("rtu", REQ[:-1] + b"\0", None),
        ("ascii", REQ, "rtu_frames"),
        ("ascii", TCP_REQ, "tcp_frames"),
    ],
)
def test_frames_in_another_framing_are_counted_as_such(framing, heard, counter):
    rig = PlainRig(framing=framing, format="8N1")
    assert rig.play(heard, 200, heard, 30, heard) == []
    counts = rig.counts()
    for name in ("ascii_frames", "tcp_frames", "rtu_frames"):
        assert counts.get(name, 0) == 3 * (name == counter)
