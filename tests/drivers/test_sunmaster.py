"""The SunMaster driver against hand-built frames, real captures and the converter's manual."""

import pytest

from drivers.bench import (
    OFFLINE,
    ONLINE,
    UNIT,
    Rig,
    captures,
    counts,
    device,
    online,
    reaches,
    requests,
    start,
)
from rig import frame, unhex

PORTABLE = True

SOLADIN = [0xF3, 0, 772, 53, 5002, 244, 0, 36, 0, 2960, 31, 1, 48347, 0, 0]
XS = [0xDB, 0x8000, 162, 10, 5000, 229, 18, 11, 0, 7410, 26, 0, 16725, 0, 0]
# Each register's low and high byte in a live-values reply. 31 stands for "always zero".
LOW = (5, 6, 8, 10, 12, 14, 16, 18, 22, 20, 23, 26, 24, 27, 29)
HIGH = (31, 7, 9, 11, 13, 15, 17, 19, 31, 21, 31, 31, 25, 28, 31)


def summed(body):
    return bytes(body) + bytes((sum(body) & 0xFF,))


def head(source, command):
    master = b"\0\0" if source == 0x11 else b"\xff\xff"
    return master + bytes((source & 0xFF, source >> 8, command))


def live(source, registers=XS, changes=()):
    body = bytearray(head(source, 0xB6) + bytes(27))
    for index, value in list(enumerate(registers)) + list(changes):
        body[LOW[index]], body[HIGH[index]] = value & 0xFF, value >> 8
    return summed(body[:30])


def inverters(replies):
    """Address: its live-values reply. Each answers only its own family's master."""

    def answer(request):
        here = [address for address in replies if head(address, 0)[:2] == request[2:4]]
        if request[4] == 0xC1:
            return b"".join(summed(head(address, 0xC1) + b"\xdb\0\0") for address in here)
        to = request[0] | request[1] << 8
        return replies[to] if to in here else None

    return answer


def values(rig, unit=UNIT):
    return rig.read(unit, 0, 15)


def in_tenths(registers):
    return registers[:2] + [registers[2] * 10] + registers[3:]


def captured(command):
    frames = captures("sunmaster")["frames"]
    return [each for each in frames if each["command"] == command and each.get("reply_hex")]


def test_every_captured_live_values_reply_gives_its_registers_or_is_refused():
    stated_as = {
        "usol_v": (2, 10),
        "isol_a": (3, 100),
        "isol_raw": (3, 1),
        "fac_hz": (4, 100),
        "uac_v": (5, 1),
        "iac_raw": (6, 1),
        "pac_w": (7, 1),
        "eac_kwh": (9, 100),
        "eac_raw": (9, 1),
        "temp_c": (10, 1),
    }
    served = refused = 0
    for entry in captured("B6"):
        reply = unhex(entry["reply_hex"])
        rig = start("sunmaster", lambda _, reply=reply: reply, address=reply[2] | reply[3] << 8)
        if entry["kind"] == "damaged":
            rig.run(1200)
            assert values(rig) == 4
            assert counts(rig)["checksum_errors"] + counts(rig)["bad_frames"]
            refused += 1
            continue
        assert reaches(rig, ONLINE), entry["id"]
        if entry["request_hex"]:
            assert requests(rig) == [unhex(entry["request_hex"])] * 2
        padded = reply + b"\0"
        expected = [padded[low] + 256 * padded[high] for low, high in zip(LOW, HIGH)]
        got = values(rig)
        assert got == (expected if "Soladin" in entry["model"] else in_tenths(expected))
        for key, value in (entry["stated_values"] or {}).items():
            if key in stated_as and key not in entry.get("stated_values_wrong", ()):
                assert got[stated_as[key][0]] == round(value * stated_as[key][1]), entry["id"]
            elif key == "ton_min":
                assert got[11] << 16 | got[12] == value
        served += 1
    assert (served, refused) == (22, 2)


def test_every_captured_probe_reply_gives_the_address_to_poll():
    found = []
    for entry in captured("C1"):
        reply = unhex(entry["reply_hex"])
        rig = start("sunmaster", lambda ask, r=reply: r if ask[2:5] == r[:2] + b"\xc1" else None)
        rig.run(2000)
        found.append(next(each for each in requests(rig) if each[4] == 0xB6)[:4].hex())
    assert found == ["11000000", "1001ffff", "11000000"]


@pytest.mark.parametrize(
    "address, published",
    [
        (0x0011, "11 00 00 00 B6 00 00 00 C7"),
        (0x05C0, "C0 05 FF FF B6 00 00 00 79"),
        (0x0101, "01 01 FF FF B6 00 00 00 B6"),
        (0x01A0, "A0 01 FF FF B6 00 00 00 55"),
    ],
)
def test_a_fixed_address_is_polled_with_the_published_request(address, published):
    rig = online("sunmaster", inverters({address: live(address)}), address=address)
    assert requests(rig) == [unhex(published)] * 2  # a first count is confirmed


def test_it_keeps_probing_as_both_masters_and_takes_no_echo_for_an_inverter():
    rig = start("sunmaster", lambda request: request)
    rig.run(12_000)
    probes = [unhex("00 00 00 00 C1 00 00 00 C1"), unhex("00 00 FF FF C1 00 00 00 BF")]
    assert requests(rig)[:6] == probes * 3
    assert values(rig) == 4


@pytest.mark.parametrize("function", ["03", "04"])
def test_the_manuals_example_exchanges_hold(function):
    sent = [0xF3, 0x2A, 0x960, 0xF0, 5000, 0xDF, 0xDF, 6, 0, 0xB90, 0x20, 0, 0xF0DF, 0, 0]
    rig = online("sunmaster", inverters({0x11: live(0x11, sent)}))
    for request, reply in (
        ("0002 0001", "02 0960"),
        ("0008 0002", "04 0000 0B90"),
        ("0003 0001", "02 00F0"),
        ("0004 0001", "02 1388"),
        ("0005 0001", "02 00DF"),
        ("0006 0001", "02 00DF"),
        ("0007 0001", "02 0006"),
        ("000A 0001", "02 0020"),
        ("000B 0002", "04 0000 F0DF"),
        ("0001 0001", "02 002A"),
    ):
        assert rig.ask(frame("11" + function + request)) == frame("11" + function + reply)
    assert rig.read(UNIT, 14, 2, int(function)) == 2
    assert rig.write(UNIT, 2, 1) == rig.write(UNIT, 2, 1, 2) == 1


@pytest.mark.parametrize(
    "type_id, scale, usol",
    [(0xF3, True, 162), (0xDB, True, 1620), (0xDB, False, 162), (7, True, 1620)],
)
def test_panel_voltage_is_in_tenths_unless_that_is_turned_off(type_id, scale, usol):
    reply = live(0x111, XS, [(0, type_id)])
    rig = online("sunmaster", inverters({0x111: reply}), scale_usol=scale)
    assert values(rig)[:3] == [type_id, 0x8000, usol]


def test_the_counters_are_three_bytes_and_take_nothing_from_their_neighbours():
    full = [0xF3] + [0xFFFF] * 7 + [0xFF, 0xFFFF, 0xFF, 0xFF, 0xFFFF, 0xFFFF, 0xFF]
    assert values(online("sunmaster", inverters({0x11: live(0x11, full)}))) == full


@pytest.mark.parametrize("address, sent", [(0x11, SOLADIN), (0x1A0, XS)])
@pytest.mark.parametrize("before, after", [(None, b""), (b"\0", b"\xff")])
def test_an_echo_or_a_turnaround_glitch_is_passed_over(address, sent, before, after):
    answer = inverters({address: live(address, sent)})
    rig = online("sunmaster", lambda ask: (before or ask) + (answer(ask) or b"") + after)
    assert values(rig)[3:] == sent[3:]


GOOD = live(0x111)
DAMAGED = [
    (GOOD[:18] + b"\x0c" + GOOD[19:], "checksum_errors"),
    (GOOD[1:], "bad_frames"),
    (GOOD[:-1], "bad_frames"),
    (GOOD[:9] + GOOD[10:], "bad_frames"),
    (GOOD[:9] + b"\0" + GOOD[9:], "checksum_errors"),
    (summed(GOOD), "bad_frames"),
    (summed(GOOD[:4] + b"\xb9" + GOOD[5:30]), "bad_frames"),
    (live(0x112), "bad_frames"),
    (live(0x111, XS, [(2, 6554)]), "bad_frames"),
    (bytes(31), "bad_frames"),
    (b"\xff" * 31, "bad_frames"),
    (GOOD * 11, "overruns"),
]


@pytest.mark.parametrize("reply, counter", DAMAGED)
def test_a_damaged_reply_is_counted_and_changes_nothing(reply, counter):
    replies = [live(0x111, XS, [(7, 500)])] * 2 + [reply]
    rig = online("sunmaster", lambda _: replies.pop(0) if replies else None, address=0x111)
    rig.deliver = rig.line.deliver  # with no pause in which a frame could pass for the whole reply
    before = values(rig)
    rig.run(2100)
    assert (values(rig), counts(rig)[counter], counts(rig)["polls"]) == (before, 1, 1)


SECOND = [0xDB, 0x8002, 300, 200, 4990, 231, 250, 600, 1, 60000, 40, 0, 99, 5, 6]
BOTH = [0xDB, 0x8002, 1620, 210, 5000, 229, 268, 611, 2, 1874, 26, 0, 16725, 0, 0]


@pytest.mark.parametrize("second_address", [0x5C2, 0x5C1])
@pytest.mark.parametrize("pause_ms", [0, 100])
def test_the_stages_of_a_whole_unit_are_added(second_address, pause_ms):
    def answer(_):
        rig.line.deliver(live(second_address, SECOND), rig.now_us + (53 + pause_ms) * 1000)
        return live(0x5C1)

    rig = start("sunmaster", answer, address=0x5C0)
    assert reaches(rig, ONLINE)
    assert values(rig) == BOTH


def test_a_stages_own_address_gives_that_stage():
    rig = online("sunmaster", lambda _: live(0x5C1) + live(0x5C2, SECOND), address=0x5C2)
    assert values(rig) == in_tenths(SECOND)


@pytest.mark.parametrize(
    "reply",
    [
        live(0x5C1) + live(0x5C2, SECOND)[:-1] + b"?",
        live(0x5C1)[1:] + live(0x5C2, SECOND),
        live(0x5C1, XS, [(7, 40000)]) + live(0x5C2, SECOND, [(7, 40000)]),
        live(0x5C1, XS, [(7, 12), (9, 7409)]) + live(0x5C1),  # a late reply, then the right one
    ],
)
def test_half_a_unit_a_sum_too_large_or_one_stage_twice_is_never_served(reply):
    rig = start("sunmaster", lambda _: reply, address=0x5C0)
    assert not reaches(rig, ONLINE, 3000)
    assert counts(rig)["checksum_errors"] + counts(rig)["bad_frames"] >= 2


def test_a_stage_that_sleeps_leaves_the_power_but_not_the_energy_total():
    replies = {0x5C0: live(0x5C1) + live(0x5C2, SECOND)}
    rig = online("sunmaster", inverters(replies), address=0x5C0)
    replies[0x5C0] = live(0x5C1)
    rig.run(2500)
    assert values(rig) == BOTH  # one lost frame is not yet a sleeping stage
    rig.run(3000)
    assert values(rig)[7:10] == [11, 2, 1874]


@pytest.mark.parametrize("address", [0x11, 0x110])
def test_a_probed_inverter_is_found_again_at_dawn(address):
    replies = {address: live(address)}
    rig = online("sunmaster", inverters(replies))
    for night_ms in (20_000, 2100, 4200, 6300):  # dawn at each point in the round of masters
        replies.clear()
        assert reaches(rig, OFFLINE)
        rig.run(night_ms)
        assert requests(rig)[-1][4] == 0xC1
        replies[address] = live(address)
        assert reaches(rig, ONLINE)


def test_a_lone_inverter_may_be_replaced_and_its_energy_is_not_carried_over():
    replies = {0x110: live(0x111)}
    rig = online("sunmaster", inverters(replies))
    replies.clear()
    replies[0x220] = live(0x221, SECOND)
    assert reaches(rig, OFFLINE) and reaches(rig, ONLINE)
    assert values(rig) == in_tenths(SECOND)


def test_a_unit_does_not_move_to_the_neighbour_of_an_inverter_that_sleeps():
    replies = {0x110: live(0x111), 0x220: live(0x221, SECOND)}
    rig = online("sunmaster", inverters(replies))
    del replies[0x110]
    assert reaches(rig, OFFLINE)
    assert not reaches(rig, ONLINE)


def test_yesterdays_inverter_keeps_its_unit_whoever_probes_first():
    for dawn_ms in (0, 1000, 2000):
        replies = {0x220: live(0x221, SECOND)}
        rig = Rig(device("sunmaster"), device("sunmaster", unit=18))
        rig.equipment = inverters(replies)
        assert reaches(rig, ONLINE)
        replies.clear()
        assert reaches(rig, OFFLINE)
        rig.run(dawn_ms)
        replies[0x220] = live(0x221, SECOND)
        rig.run(12_000)
        assert (values(rig), values(rig, 18)) == (in_tenths(SECOND), 4)
    replies[0x110] = live(0x111)
    assert reaches(rig, ONLINE, 25_000, unit=18)
    assert values(rig, 18) == in_tenths(XS)
