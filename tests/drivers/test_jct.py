"""The JCT driver against its converter's manual, and against other makers' published frames."""

import pytest

from drivers.bench import (
    ABB,
    OFFLINE,
    ONLINE,
    UNIT,
    Rig,
    counts,
    device,
    get,
    online,
    put,
    reaches,
    requests,
    start,
)
from rig import frame, unhex
from rtubridge import settings
from rtubridge.counters import TIMEOUTS
from rtubridge.drivers.jct.dialect import Dialect

PORTABLE = True

# Symbol, range and divisor, from register 121 on.
MANUAL = (
    ("PV", 0, 2000, 1000), ("PO", 0, 1500, 1), ("PT", 0, 9999, 10), ("SV", 0, 2000, 1000),
    ("CC", -2000, 2000, 1000), ("TC", -100, 100, 1), ("MC", -100, 100, 1), ("CO", 1000, 5000, 100),
    ("TA", 0, 1300, 1), ("TM", 0, 1300, 1), ("KP", 1, 1000, 1), ("TI", 1, 1000, 1),
    ("TD", 0, 1000, 1), ("EV", 0, 2000, 1000), ("CM", 0, 1, 1), ("AM", 0, 1, 1), ("SR", 0, 1, 1),
    ("AO", 0, 100, 1), ("ED", 0, 1, 1), ("OT", 0, 100, 1),
)  # fmt: skip
NAMELESS = {"read": "{name}?<CR>", "reply": "={value}<CR>", "write": "{name}={value}<CR>"}
NAMELESS["accepted"] = "OK<CR>"


def block(text):
    body = text.encode() + b"\x03"
    check = 0
    for byte in body:
        check ^= byte
    return b"\x02" + body + bytes((check,))


class Controller:
    """RKC and bisynch framing, written out by hand. `raw` replaces the answer for a name."""

    def __init__(self):
        self.texts = {row[0]: "000001" for row in MANUAL}
        self.raw = {}
        self.written = []

    def __call__(self, request):
        if b"\x02" in request:
            text = request[request.find(b"\x02") + 1 : -2].decode()
            assert request.endswith(block(text))
            self.written.append((text[:2], text[2:]))
            if "write" in self.raw:
                return self.raw["write"]
            self.texts[text[:2]] = text[2:]
            return b"\x06"
        name = request[-3:-1].decode()
        return self.raw.get(name, block(name + self.texts.get(name, "0")))


def connected(**options):
    controller = Controller()
    return online("jct", controller, **options), controller


@pytest.mark.parametrize("dialect", ["rkc", "bisynch"])
def test_all_twenty_parameters_keep_the_manuals_address_scale_range_and_access(dialect):
    rig, controller = connected(dialect=dialect, allow_writes=True)
    for address, (symbol, low, high, divisor) in enumerate(MANUAL, 121):
        controller.texts[symbol] = str(high / divisor)
        if address <= 123:
            assert rig.write(UNIT, address, low) == 2
            continue
        assert rig.write(UNIT, address, low - 1) == rig.write(UNIT, address, high + 1) == 3
        assert not controller.written
        for value in (low, high):
            assert rig.write(UNIT, address, value) == 0
            name, text = controller.written.pop()
            assert (name, round(float(text) * divisor)) == (symbol, value)
            assert len(text) == 6 or dialect == "bisynch"
            assert rig.read(UNIT, address) == ([value & 0xFFFF] if address <= 137 else 2)
    rig.run(1600)
    assert rig.read(UNIT, 121, 17) == rig.read(UNIT, 121, 17, 4) == [row[2] for row in MANUAL[:17]]
    assert rig.read(UNIT, 120) == rig.read(UNIT, 137, 2) == rig.write(UNIT, 141, 0) == 2
    assert rig.write(UNIT, 124, 1, 1) == 1


def test_the_manuals_example_exchanges_hold():
    controller = Controller()
    controller.texts["SV"] = "01.234"
    rig = start("jct", controller, unit=0x40, allow_writes=True)
    assert reaches(rig, ONLINE, unit=0x40)
    assert rig.ask(frame("40 03 007C 0001")) == frame("40 03 02 04D2")
    assert rig.ask(frame("40 04 007C 0001")) == frame("40 04 02 04D2")
    assert rig.ask(frame("40 06 007C 04D3")) == frame("40 06 007C 04D3")
    assert controller.written == [("SV", "01.235")]


def test_a_real_furnace_takes_no_write_unless_that_is_allowed():
    rig, controller = connected()
    assert put(rig, "sv", 900) == 1
    assert rig.command("write", unit=UNIT, address=124, values=[900])["exception"] == 1
    assert rig.ask(frame("00 06 007C 0384")) is None
    assert not controller.written


@pytest.mark.parametrize(
    "dialect, address, symbol, name, ask, reply, value",
    [
        ("rkc", 2, "M1", "po", "04 30 32 4D 31 05", "02 4D 31 30 30 30 35 30 30 03 7A", 500),
        ("rkc", 2, "M1", "pt", "04 30 32 4D 31 05", "02 4D 31 30 31 30 30 2E 30 03 60", 1000),
        ("rkc", 2, "M1", "pv", "04 30 32 4D 31 05", "02 4D 31 30 32 33 2E 30 30 30 03 50", 23000),
        # With a channel number, which must not become part of the value.
        ("rkc", 2, "M1", "pt", "04 30 32 4D 31 05", "024D31 3031 2020 3135302E30 03 54", None),
        ("bisynch", 1, "PV", "pt", "04 30 30 31 31 50 56 05", "025056 32 37 39 2E 38 03 2F", 2798),
        ("bisynch", 1, "PV", "pt", "04 30 30 31 31 50 56 05", "02 50 56 31 36 2E 34 03 18", 164),
        ("bisynch", 1, "PV", "pt", "04 30 30 31 31 50 56 05", "02 50 56 32 34 2E 38 03 15", 248),
        (ABB, 6, "PB", "kp", "02 52 30 36 50 42 03 4F", "30 36 50 42 31 30 30 2E 30 06 6D", 100),
    ],
)  # fmt: skip
def test_published_reads_hold_byte_for_byte(dialect, address, symbol, name, ask, reply, value):
    rig = start("jct", dialect=dialect, address=address, symbols={"pv": "XX", name: symbol})
    others = rig.equipment
    rig.equipment = lambda request: unhex(reply) if request == unhex(ask) else others(request)
    assert reaches(rig, ONLINE)
    assert unhex(ask) in requests(rig)
    at = 121 + [row[0] for row in MANUAL].index(name.upper())
    assert rig.read(UNIT, at) == (4 if value is None else [value])


def test_published_writes_hold_byte_for_byte():
    bisynch = Dialect("bisynch", 1)
    sent = bisynch.build("write", b"SV", bisynch.format_value(150, 1))
    assert sent == unhex("04 30 30 31 31 02 53 56 31 35 2E 30 03 1C")
    chiller = Dialect(dict(Dialect("rkc", 0).style, width=8, pad="spaces"), 0)
    sent = chiller.build("write", b"S1", chiller.format_value(340, 1))
    assert sent == unhex("04 30 30 02 53 31 20 20 20 20 33 34 2E 30 03 78")
    rig = online("jct", dialect=ABB, address=2, symbols={"tc": "MV"}, allow_writes=True)
    assert put(rig, "tc", -50) == 0
    assert unhex("02 57 30 32 4D 56 2D 35 30 03 73") in requests(rig)


def test_abbs_published_refusal_is_understood():
    rig = online("jct", dialect=ABB, address=7, allow_writes=True)
    others = rig.equipment
    rig.equipment = lambda ask: unhex("30 37 30 32 15 5E") if ask[1:2] == b"W" else others(ask)
    assert (put(rig, "sv", 5), get(rig, "sv")) == (4, 1100)
    assert counts(rig)["bad_frames"] == counts(rig)["timeouts"] == 0


@pytest.mark.parametrize(
    "style, sent",
    [
        ({"checksum": "xor", "check_as": "hex"}, b"CC=-0.012\r30"),
        ({"checksum": "sum8", "number": "scaled", "width": 5}, b"CC=-0012\r\xc0"),
        ({"checksum": "negated_sum", "check_as": "hex", "number": "hex"}, b"CC=FFF4\r2A"),
    ],
)
def test_a_spelled_out_dialect_has_each_checksum_and_number_format(style, sent):
    table = dict(NAMELESS, write="{name}={value}<CR>{check}", reply="={value}<CR>{check}", **style)
    rig = online("jct", dialect=table, allow_writes=True)
    assert put(rig, "cc", -12) == 0
    assert sent in requests(rig)
    rig.run(1500)
    assert get(rig, "cc") == -12


@pytest.mark.parametrize(
    "text, value",
    [
        ("-1.5", -1500),
        ("+.25", 250),
        ("  1", 1000),
        ("0.1235", 124),
        ("- 0.002", -2),
        (">1F", 31000),
    ],
)
def test_numbers_are_read_as_controllers_write_them(text, value):
    rig, controller = connected()
    controller.texts["CC"] = text
    rig.run(1200)
    assert get(rig, "cc") == value


@pytest.mark.parametrize(
    "answer",
    [
        block("CC" + text)
        for text in ("32.768", "-32.769", "66.036", "1.2.3", "-", ".", "1 2", "1E3", "XX.X", "OVER")
    ]
    + [b"\x04", b"\x15"],
)
def test_a_refusal_or_a_value_that_fits_no_register_gives_04_for_that_parameter_alone(answer):
    rig, controller = connected()
    controller.raw["CC"] = answer
    rig.run(1500)
    assert (rig.read(UNIT, 125), rig.read(UNIT, 121, 17), rig.read(UNIT, 124)) == (4, 4, [1000])
    del controller.raw["CC"]
    rig.run(1500)
    assert rig.read(UNIT, 125) == [1000]


@pytest.mark.parametrize(
    "answer, counter",
    [
        (block("SV0.5"), "bad_frames"),
        (block("CC0.5")[:-1], "bad_frames"),
        (block("CC0.5")[:4], "bad_frames"),
        (block("CC0.5").replace(b"5", b"4"), "checksum_errors"),
        (block("SV0.5") + block("CC0.5"), "bad_frames"),
        (None, "timeouts"),
    ],
)
def test_a_damaged_reply_changes_nothing_and_three_withhold_the_value(answer, counter):
    rig, controller = connected()
    controller.raw["CC"] = answer
    rig.run(1700)
    assert (rig.read(UNIT, 125), counts(rig)[counter]) == ([1000], 1)
    rig.run(3000)
    assert (rig.read(UNIT, 125), rig.read(UNIT, 124)) == (4, [1000])


def test_a_check_byte_that_looks_like_a_control_or_a_glitch_is_taken_as_it_is():
    rig, controller = connected()
    assert block("SR" + controller.texts["SR"])[-1] == 3
    controller.raw["TD"] = b"\0" + block("TD 3") + b"\xff"
    assert block("TD 3")[-1] == 0
    rig.run(1200)
    assert [get(rig, name) for name in ("sr", "td")] == [1, 3]


def test_parameters_that_the_controller_ignores_do_not_hold_up_the_rest():
    controller = Controller()
    controller.raw.update(PV=None, PO=None, EV=None, CM=None)
    rig = online("jct", controller, dialect="bisynch")
    rig.run(4000)
    before = counts(rig)["polls"]
    rig.run(10_000)
    assert counts(rig)["polls"] - before >= 9
    assert (rig.read(UNIT, 121), rig.read(UNIT, 124)) == (4, [1000])


@pytest.mark.parametrize("dialect", ["rkc", NAMELESS])
@pytest.mark.parametrize("late_ms", [400, 612, 640])
def test_a_late_reply_never_lands_in_the_next_parameter(dialect, late_ms):
    rig = online("jct", dialect=dialect)
    prompt, truth = rig.equipment, rig.read(UNIT, 124, 14)
    rig.latency_us = 50_000

    def answer(request):
        if b"TA" not in request:
            return prompt(request)
        rig.equipment = prompt
        rig.line.deliver(prompt(request), rig.now_us + late_ms * 1000)
        return None

    rig.equipment = answer
    for _ in range(14):
        rig.run(200)
        assert rig.read(UNIT, 124, 14) == truth
    assert counts(rig)["timeouts"] == 1


def test_a_late_ack_does_not_pass_for_the_next_writes():
    rig, _ = connected(allow_writes=True)
    rig.equipment = None
    assert put(rig, "sv", 900) == 4
    rig.line.deliver(b"\x06", rig.now_us + 340_000)
    # It is now known to answer late, so this write is waited for past its deadline.
    assert rig.ask(frame("11 06 007C 0320"), 2500) == frame("11 86 04")


@pytest.mark.parametrize("answer", [b"\x15", b"\x04", b"\x06\x06", None])
def test_a_write_that_is_not_accepted_gives_04_and_changes_nothing(answer):
    rig, controller = connected(allow_writes=True)
    controller.raw["write"] = answer
    assert (put(rig, "sv", 900), get(rig, "sv")) == (4, 1000)
    assert len(controller.written) == 1


def test_a_read_after_a_write_gives_what_the_controller_holds():
    rig, controller = connected(allow_writes=True)
    controller.raw["write"] = b"\x06"
    controller.texts["SV"] = "01.100"
    assert (put(rig, "sv", 600), get(rig, "sv")) == (0, 1100)
    controller.raw["SV"] = None
    assert (put(rig, "sv", 600), rig.read(UNIT, 124)) == (0, 4)


def test_a_write_that_was_taken_in_silence_is_found_by_its_read_back():
    rig = Rig(*(device("jct", unit=n, address=n, allow_writes=True) for n in range(1, 9)))
    rig.attach_simulators()
    rig.run(8000)
    heard = rig.equipment
    rig.equipment = lambda request: heard(request).lstrip(b"\x06")
    assert (rig.write(3, 133, 77), rig.read(3, 133)) == (0, [77])


@pytest.mark.parametrize("answer", [b"\x04", b"\x15", "------", "XXXXXX"])
def test_a_controller_that_gives_no_number_at_all_is_not_online(answer):
    rig, controller = connected()
    polls = counts(rig)["polls"]
    for row in MANUAL:
        controller.raw[row[0]] = answer if isinstance(answer, bytes) else block(row[0] + answer)
    assert reaches(rig, OFFLINE, 20_000) and counts(rig)["polls"] == polls


def test_fillers_in_neighbouring_parameters_leave_the_rest_served():
    controller = Controller()
    controller.texts.update(PV="XX.X", PO="OVER", PT="****")
    rig = online("jct", controller)
    assert (rig.read(UNIT, 121), rig.read(UNIT, 123), rig.read(UNIT, 124)) == (4, 4, [1000])


def test_a_write_that_comes_while_the_line_settles_goes_next():
    rig, controller = connected(allow_writes=True)
    controller.raw.update(TA=None, TM=None)
    rig.run(2000, lambda: rig.converter.units[UNIT].counts[TIMEOUTS])
    requests(rig)
    assert put(rig, "sv", 900) == 0
    assert requests(rig)[0].endswith(block("SV00.900"))


def test_two_controllers_share_a_line():
    rig = Rig(device("jct", address=1), device("jct", unit=18, address=12, dialect="bisynch"))
    first, second = rig.attach_simulators()
    second.image.set("sv", 700)
    rig.run(2000)
    assert (rig.read(UNIT, 124), rig.read(18, 124)) == ([1100], [700])
    assert b"\x041122PV\x05" in requests(rig)
    first.silent = True
    assert reaches(rig, OFFLINE) and rig.read(18, 124) == [700]


def test_with_dialect_none_nothing_is_sent():
    rig = start("jct", Controller(), dialect="none", allow_writes=True)
    rig.run(3000)
    assert (requests(rig), rig.read(UNIT, 121), put(rig, "sv", 1)) == ([], 4, 4)


@pytest.mark.parametrize(
    "dialect, key, words",
    [
        (None, "", "is required"),
        ("jct", "", "must be rkc"),
        (dict(NAMELESS, read="?<CR>"), ".read", "needs {name}"),
        (dict(NAMELESS, read="{name}<BEL>"), ".read", "<BEL>"),
        (dict(NAMELESS, read="{name"), ".read", "unclosed"),
        (dict(NAMELESS, read="{name}{unit}"), ".read", "{unit}"),
        (dict(NAMELESS, reply="={value}"), ".reply", "after {value}"),
        (dict(NAMELESS, reply="{value}<CR>{check}"), ".checksum", "is required"),
        (dict(NAMELESS, accepted="{value},{value}<CR>"), ".accepted", "too many"),
    ],
)
def test_a_dialect_that_cannot_work_is_refused_with_the_reason(dialect, key, words):
    with pytest.raises(settings.SettingsError) as caught:
        settings.check({"device": [device("jct", dialect=dialect)]})
    ((found_key, _, message, _),) = caught.value.args[0]
    assert found_key == "device[1].dialect" + key and words in message
