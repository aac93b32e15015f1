"""The SunMaster's energy total through sleep, faults, restarts and changes of settings."""

import json

import pytest

from drivers.bench import OFFLINE, ONLINE, UNIT, Rig, counts, device, get, online, reaches, start
from drivers.test_sunmaster import SOLADIN, XS, head, inverters, live, summed, values

# isort: split
from rtubridge import _retained

PORTABLE = True
HOUR_S = 3600


def stage(address, kwh, minutes=500_000, registers=XS):
    count = round(kwh * 100)
    counters = [(8, count >> 16), (9, count & 0xFFFF), (11, minutes >> 16), (12, minutes & 0xFFFF)]
    return live(address, registers, counters)


class Plant:
    """One inverter, whose reply a test changes, and a converter that it may restart."""

    def __init__(self, address, *frames, **options):
        self.address = address
        self.replies = {address: b"".join(frames)}
        options.setdefault("address", address)
        self.rig = online("sunmaster", inverters(self.replies), **options)

    def sends(self, *frames):
        """The totals in kWh that a master reads during the next five seconds, without repeats."""
        self.replies[self.address] = b"".join(frames)
        totals = []
        for _ in range(10):
            self.rig.run(500)
            words = self.rig.read(UNIT, 8, 2)
            if words != 4 and totals[-1:] != [(words[0] << 16 | words[1]) / 100]:
                totals.append((words[0] << 16 | words[1]) / 100)
        return totals

    def restart(self):
        self.rig = Rig()
        self.rig.equipment = inverters(self.replies)


@pytest.mark.parametrize("second", [0x5C2, 0x5C1])
@pytest.mark.parametrize("awake", [0, 1])
def test_a_sleeping_stage_counts_once_whatever_its_address_and_after_a_restart(second, awake):
    plant = Plant(0x5C0, stage(0x5C1, 20_000), stage(second, 18_000))
    assert plant.sends(stage(0x5C1, 20_000.5), stage(second, 18_000.5)) == [38_000, 38_001]
    address, kwh = ((0x5C1, 20_000.5), (second, 18_000.5))[awake]
    assert plant.sends(stage(address, kwh)) == [38_001]
    plant.restart()
    assert plant.sends(stage(address, kwh)) == [38_001]
    plant.restart()
    assert plant.sends(stage(address, kwh + 7)) == [38_008]


def test_a_change_of_settings_keeps_a_sleeping_stage_even_under_another_unit():
    plant = Plant(0x5C0, stage(0x5C1, 20_000), stage(0x5C2, 18_000))
    plant.sends(stage(0x5C1, 20_000))
    for unit in (18, UNIT):
        changed = device("sunmaster", unit=unit, address=0x5C0, scale_usol=False)
        assert plant.rig.command("set_settings", settings={"device": [changed]})["ok"]
        assert reaches(plant.rig, ONLINE, unit=unit)
        assert values(plant.rig, unit)[8:10] == list(divmod(3_800_000, 0x10000))


def test_a_lone_stage_that_answers_under_the_first_address_is_not_counted_twice():
    plant = Plant(0x5C0, stage(0x5C1, 20_000), stage(0x5C2, 18_000))
    assert plant.sends(stage(0x5C1, 18_005)) == [38_000, 38_005]
    assert plant.sends(stage(0x5C1, 20_000), stage(0x5C2, 18_005)) == [38_005]


@pytest.mark.parametrize("first, then", [(20_000, 18_000), (18_000, 20_000)])
def test_stages_of_one_address_that_are_first_seen_in_turn_add_up_once_seen_together(first, then):
    plant = Plant(0x5C0, stage(0x5C1, first))
    for kwh in (then, first, then):
        assert plant.sends(stage(0x5C1, kwh))[-1] == 20_000
    assert plant.sends(stage(0x5C1, 18_000), stage(0x5C1, 20_000))[-1] == 38_000


@pytest.mark.parametrize("wrong_kwh", [0.5, 19_990, 20_050, 160_000])
def test_one_wrong_count_with_a_good_sum_is_never_served(wrong_kwh):
    replies = [stage(0x111, kwh) for kwh in (20_000, 20_000, wrong_kwh)]
    good = stage(0x111, 20_000.01)
    rig = online("sunmaster", lambda _: replies.pop(0) if replies else good, address=0x111)
    for _ in range(25):
        assert get(rig, "eac") in (2_000_000, 2_000_001)
        rig.run(100)
    assert get(rig, "eac") == 2_000_001


def test_a_counter_that_slips_back_holds_the_total_until_it_has_caught_up():
    plant = Plant(0x111, stage(0x111, 20_000))
    assert plant.sends(stage(0x111, 19_998)) == [20_000]
    assert plant.sends(stage(0x111, 20_001)) == [20_000, 20_001]


@pytest.mark.parametrize("address, source", [(0x111, 0x111), (0x110, 0x111)])
@pytest.mark.parametrize("before", [167_772.15, 9000])
def test_a_counter_that_wraps_or_starts_again_carries_on_from_the_total(address, source, before):
    plant = Plant(address, stage(source, before))
    assert plant.sends(stage(source, 0)) == [before]
    assert plant.sends(stage(source, 5))[-1] == before + 5


def test_a_count_that_is_wrong_for_a_while_leaves_no_trace():
    plant = Plant(0x110, stage(0x111, 20_000))
    assert plant.sends(stage(0x111, 15_000)) == [20_000]
    assert plant.sends(stage(0x111, 20_001)) == [20_000, 20_001]


@pytest.mark.parametrize("kwh, minutes", [(400, 60_000), (2990, 900_000)])
def test_another_soladin_at_the_same_address_has_its_own_total(kwh, minutes):
    plant = Plant(0x11, stage(0x11, 3000, registers=SOLADIN))
    plant.sends(stage(0x11, 3000, registers=SOLADIN))
    plant.restart()
    assert plant.sends(stage(0x11, kwh, minutes, SOLADIN)) == [kwh]


@pytest.mark.parametrize(
    "placeholder",
    [
        summed(head(0x111, 0xB6) + bytes(25)),
        summed(head(0x111, 0xB6) + b"\xdb\0\x80" + bytes(22)),
        summed(head(0x111, 0xB6) + b"\xff" * 25),
        stage(0x111, 0, 0),
        stage(0x111, 167_772.15, 0xFFFFFF),
    ],
)
def test_a_placeholder_changes_nothing_and_counts_as_a_miss(placeholder):
    plant = Plant(0x111, live(0x111, XS, [(1, 0x9170)]))
    before = values(plant.rig)
    plant.replies[0x111] = placeholder
    plant.rig.run(1060)
    assert values(plant.rig) in (before, 4) and counts(plant.rig)["bad_frames"]
    assert reaches(plant.rig, OFFLINE) and counts(plant.rig)["polls"] == 1


def test_a_stage_that_sends_a_placeholder_is_asleep():
    plant = Plant(0x5C0, stage(0x5C1, 20_000), stage(0x5C2, 18_000))
    blank = summed(head(0x5C1, 0xB6) + bytes(25))
    assert plant.sends(blank, stage(0x5C2, 18_000)) == [38_000]
    assert values(plant.rig)[:3] == [0xDB, 0x8000, 1620]


def test_a_probed_inverter_returns_to_its_unit_after_a_restart():
    replies = {0x220: stage(0x221, 5)}
    rig = Rig(device("sunmaster"), device("sunmaster", unit=18))
    rig.equipment = inverters(replies)
    rig.run(8000)
    assert values(rig)[9] == 500
    replies[0x110] = stage(0x111, 7)
    rig = Rig()
    rig.equipment = inverters(replies)
    rig.run(8000)
    assert (values(rig)[9], values(rig, 18)[9]) == (500, 700)


@pytest.mark.parametrize("driver, name", [("sunmaster", "eac"), ("cl36", "sunspec_ac_energy")])
def test_a_simulated_inverters_total_outlasts_a_change_of_its_settings(driver, name):
    rig = start(driver, simulated=True)
    first = get(rig, name)
    rig.freeze(200_000)
    rig.run(1100)
    grown = get(rig, name)
    changed = device(driver, simulated=True, serial="A1")
    assert rig.command("set_settings", settings={"device": [changed]})["ok"]
    assert first < grown <= get(rig, name)


def live_through(retained, seconds, is_changing):
    """Returns how often it saved."""
    saves = 0
    for minute in range(seconds // 60):
        if is_changing:
            retained.put("counter", [sum(retained.get("counter")) + 1], minute % 2 == 0)
        if retained._is_due(60):
            retained._save()
            saves += 1
    return saves


def test_constant_news_is_written_four_times_a_day():
    retained = _retained.Retained()
    assert live_through(retained, 24 * HOUR_S, True) == 8
    assert live_through(retained, 10 * 24 * HOUR_S, True) == 40


def test_a_dark_inverter_does_not_spend_the_writes_of_one_that_works():
    retained = _retained.Retained()
    for minute in range(60):
        retained.put("dark", [5], is_urgent=True)
        retained.put("working", [minute])
        assert retained._is_due(60) == (minute == 0)
        if minute == 0:
            retained._save()


def test_both_stages_are_saved_as_soon_as_they_are_served():
    plant = Plant(0x5C0, stage(0x5C1, 20_000), stage(0x5C2, 18_000))
    plant.rig.run(30)
    plant.restart()
    assert plant.sends(stage(0x5C1, 20_000)) == [38_000]


def test_restarts_earn_no_writes():
    assert sum(live_through(_retained.Retained(), 120, True) for _ in range(200)) == 4


def test_one_write_is_always_left_for_the_night():
    retained = _retained.Retained()
    for _ in range(5):
        live_through(retained, 14 * HOUR_S, True)
        assert live_through(retained, HOUR_S // 2, False) == 1
        assert _retained.Retained().get("counter") == retained.get("counter")
        assert live_through(retained, 19 * HOUR_S // 2, False) == 0


@pytest.mark.parametrize(
    "text",
    ["", "[4, {", "null", '[4, {"a": 1}]', '["x", {}]', '[4, {"sunmaster 0111": ["x"]}]', "[" * 900]
    + [json.dumps([4, {"sunmaster 0111": numbers}]) for numbers in ([999], [1, 2, 3, 4])],
)
def test_a_damaged_file_does_not_stop_the_serving(text):
    with open(_retained.FILE, "w") as file:
        file.write(text)
    assert Plant(0x111, stage(0x111, 20_000)).sends(stage(0x111, 20_000)) == [20_000]
