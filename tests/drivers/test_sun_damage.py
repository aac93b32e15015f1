"""One damaged frame with a good sum never reaches the SunMaster's total; a wrong total is reset."""

import json
import os

import pytest

from drivers.bench import OFFLINE, ONLINE, UNIT, Rig, device, get, reaches, requests
from drivers.test_sun_energy import Plant, stage
from drivers.test_sunmaster import summed

# isort: split
from rtubridge import _retained

PORTABLE = True
KWH, COUNT, MINUTES = 2765.04, 276_504, 500_000
LEDGER = [0xDB, MINUTES, COUNT, 0x111, COUNT, 0]
GOOD = stage(0x111, KWH)
# As 550d471 saved it, after a first frame with two counter bytes swapped.
WRONG_FILE = '[3, {"sunmaster 0111": [219, 500000, 3671064, 273, 3671064, 0, 273, 276504, 276504]}]'


def swapped(first, second):
    data = bytearray(GOOD)
    data[first], data[second] = data[second], data[first]
    return bytes(data)


DAMAGED = [swapped(*pair) for pair in ((21, 22), (20, 21), (19, 20), (22, 23), (5, 6), (25, 26))]
DAMAGED += [stage(0x111, KWH + step) for step in (0.01, -0.01, 0.9, -30)]
DAMAGED += [stage(0x111, 5, 99), summed(GOOD[:2] + b"\x12" + GOOD[3:30])]


def store(text):
    with open(_retained.FILE, "w") as file:
        file.write(text)


def saved(address=0x111):
    return _retained.Retained().get(f"sunmaster {address:04X}")


def served(rig, unit=UNIT):
    """The total in both maps, as a master would be given it now."""
    target = rig.converter.units[unit]
    places = [target.locate(1, address, 2) for address in (8, 40094)]
    return {int.from_bytes(target.image.live[at : at + 4], "big") for at in places if at >= 0}


@pytest.mark.parametrize(
    "damaged, address, company",
    [(each, address, 0) for each in DAMAGED for address in (0x111, 0x110)]
    + [(each, 0x111, 7) for each in DAMAGED[::6]],
)
def test_one_damaged_frame_is_neither_served_nor_saved_wherever_it_comes(damaged, address, company):
    others = [device("sunmaster", unit=n, address=0x201 + 16 * n) for n in range(1, company + 1)]
    for position, has_ledger in ((0, False), (1, False), (0, True), (2, True)):
        store(json.dumps([5, {f"sunmaster {address:04X}": LEDGER} if has_ledger else {}]))
        replies = [GOOD] * position + [damaged]

        def answer(request, replies=replies):
            to = request[0] | request[1] << 8
            if to != address:
                return stage(to, 1)
            return replies.pop(0) if replies else GOOD

        rig, seen = Rig(device("sunmaster", address=address), *others), set()
        rig.equipment = answer
        ledger, kept = [], rig.converter._desk.site._retained
        while (replies or not seen or ledger != LEDGER) and rig.now_us < 20_000_000:
            rig.run(30)
            seen |= served(rig)
            ledger = kept.get(f"sunmaster {address:04X}")
            # Until the running time is confirmed, it is 0.
            assert ledger in ([], LEDGER, LEDGER[:1] + [0] + LEDGER[2:])
        rig.run(300)
        assert seen == served(rig) == {COUNT} and saved(address)[2:] == LEDGER[2:]


def test_a_damaged_running_time_does_not_pass_a_slip_off_as_another_inverter():
    plant = Plant(0x111, GOOD)
    replies = [stage(0x111, KWH - 2), stage(0x111, KWH - 2, 99)]
    plant.rig.equipment = lambda _: replies.pop(0) if replies else stage(0x111, KWH - 2)
    assert plant.sends() == [KWH] and not replies


def test_a_damaged_first_frame_of_one_stage_does_not_reach_the_sum():
    second = stage(0x112, 1000)
    replies = [swapped(21, 22) + second]
    rig = Rig(device("sunmaster", address=0x110))
    rig.equipment = lambda _: replies.pop(0) if replies else GOOD + second
    assert reaches(rig, ONLINE) and served(rig) == {COUNT + 100_000}


def test_a_crowded_line_spends_no_request_on_a_counter_that_ticks():
    counts = {}

    def answer(request):
        to = request[0] | request[1] << 8
        counts[to] = counts.get(to, 0) + 1
        return stage(to, 100 + counts[to] / 100)

    rig = Rig(*[device("sunmaster", unit=n, address=0x101 + 16 * n) for n in range(1, 9)])
    rig.equipment = answer
    assert reaches(rig, ONLINE, unit=1) and (rig.read(1, 7), rig.read(1, 0, 15)) == ([11], 4)
    rig.run(3500)
    requests(rig)
    rig.run(5000)
    assert len(requests(rig)) <= 8 * 5 + 1
    assert 10_000 + counts[0x111] - rig.read(1, 9)[0] in (1, 2)


def reset(rig, unit=UNIT):
    reply = rig.command("reset_energy", unit=unit)
    return reply.get("error") or (reply["old_wh"], reply["new_wh"], reply["saved"])


def test_a_wrong_total_that_an_earlier_release_saved_is_put_right_for_good():
    store(WRONG_FILE.replace("[3,", "[0,"))  # with no write left in the ration
    plant = Plant(0x111, GOOD)
    assert plant.sends(GOOD) == [36_710.64]
    assert reset(plant.rig) == (36_710_640, 2_765_040, True)
    assert served(plant.rig) == {COUNT} and saved() == LEDGER
    plant.restart()
    assert plant.sends(GOOD) == [KWH]


@pytest.mark.parametrize("night_ms", [0, 8000])
def test_a_reset_in_the_dark_serves_no_total_until_dawn(night_ms):
    store(WRONG_FILE)
    plant = Plant(0x111, GOOD, sunspec_at_night="sleeping")
    plant.replies.clear()
    plant.rig.run(night_ms)
    assert reset(plant.rig) == (36_710_640, None, True)
    assert reaches(plant.rig, OFFLINE) and saved() == []
    assert (get(plant.rig, "sunspec_ac_energy"), get(plant.rig, "sunspec_status")) == (0, 2)
    assert plant.sends(GOOD) == [KWH]


def test_a_reset_leaves_other_totals_alone_and_is_refused_where_there_is_none():
    store(json.dumps([5, {"sunmaster 0111": LEDGER, "sunmaster 0221": LEDGER}]))
    simulated = device("sunmaster", unit=2, simulated=True)
    rig = Rig(device("sunmaster", address=0x111), simulated, device("sunmaster", unit=3))
    assert reset(rig) == (2_765_040, None, True) and reset(rig, 3) == (None, None, True)
    assert (reset(rig, 2), reset(rig, 9)) == ("no_total", "no_such_unit")
    assert (saved(), saved(0x221)) == ([], LEDGER)
    assert reset(Rig(device("cl36"))) == "no_total"


def test_a_reset_that_cannot_be_saved_says_so():
    store(WRONG_FILE)
    plant = Plant(0x111, GOOD)
    os.mkdir(_retained._TEMPORARY)
    outcome = reset(plant.rig)
    os.rmdir(_retained._TEMPORARY)
    assert outcome == (36_710_640, 2_765_040, False) and reset(plant.rig)[2]
