"""A short soak of the device line, and proof that its oracle and its line do their jobs."""

from collections import Counter
from random import Random

import pytest

from declared_support import passing_plugins
from rtubridge_host.fakes.machine import Wire
from soak.device_line import oracle as verdicts
from soak.device_line.equipment.sunmaster import SunMaster
from soak.device_line.line import Frame, Line
from soak.device_line.oracle import Oracle
from soak.device_line.results import Result
from soak.device_line.rounds import run_round
from soak.device_line.sites import SITES
from soak.device_line.values import Setting, Value, share_out

SECOND = 1_000_000


@pytest.mark.parametrize(("number", "name"), list(enumerate(SITES)))
def test_a_short_soak_of_bad_equipment_gives_nothing_wrong(name, number):
    with passing_plugins():
        result = run_round(name, 1, number, exchanges=150 * SITES[name].weight)
    assert not result.faults, "\n\n".join(result.reports.values())
    # Start-up and a long freeze take much of so short a round.
    assert result.read_share() >= SITES[name].read_floor / 2
    assert result.write_share() is None or result.tally["writes: succeeded"]


class Case:
    """An oracle, two readings and a setting."""

    def __init__(self):
        self.first, self.second = Value(0, (1000, 9000)), Value(1, (1000, 9000))
        self.setting = Setting(2, (100, 900))
        self.values = [self.first, self.second, self.setting]
        share_out(self.values)
        self.oracle = Oracle(self.values, char_us=1000, start_us=0)

    def write(self, taken_us=None, acknowledged_us=None, is_garbled=False):
        """A write that the master makes at 1 s."""
        number = self.setting.next_number()
        write = self.oracle.on_write_asked({self.setting: number}, SECOND)
        if taken_us:
            self.setting.hold(number, taken_us)
            self.oracle.on_write_taken(write, taken_us)
        if acknowledged_us:
            frame = Frame(None, b"OK")
            frame.end_us, frame.is_garbled = acknowledged_us, is_garbled
            write.proofs.append(frame)
        return write

    def faults(self):
        return list(self.oracle.faults.elements())


@pytest.fixture
def case():
    return Case()


def test_the_oracle_knows_a_value_from_its_neighbours_and_from_an_invented_one(case):
    own, neighbours = case.first.sample(SECOND), case.second.sample(SECOND)
    assert case.oracle.check_value(case.first, own, 2 * SECOND) == SECOND
    case.oracle.check_value(case.first, neighbours, 2 * SECOND)
    case.oracle.check_value(case.first, own + 1, 2 * SECOND)
    assert case.faults() == [verdicts.WRONG_PLACE, verdicts.NEVER_SENT]


def test_an_age_in_whole_seconds_admits_less_than_a_second_more(case):
    assert not case.oracle.is_too_old(SECOND, 1, 2_999_000)
    assert case.oracle.is_too_old(SECOND, 1, 3_100_000)


@pytest.mark.parametrize(("frozen_s", "faults"), [(5, []), (7, [verdicts.FROM_BEFORE_FREEZE])])
def test_a_value_may_outlast_only_a_short_freeze(case, frozen_s, faults):
    number = case.first.sample(SECOND)
    case.oracle.on_freeze(2 * SECOND, (2 + frozen_s) * SECOND)
    case.oracle.check_value(case.first, number, 10 * SECOND)
    assert case.faults() == faults


@pytest.mark.parametrize(
    ("fate", "exception", "answered_us", "outcome"),
    [
        ({"taken_us": 1_010_000}, 0, 1_050_000, "succeeded"),
        ({}, 0, 1_050_000, "wrongly answered"),
        ({}, 3, 1_050_000, "failed, and not taken"),
        ({"taken_us": 1_010_000}, 4, 1_900_000, "unknown"),
        ({"taken_us": 1_010_000}, 4, 1_500_000, "wrongly answered"),
        ({"taken_us": 1_010_000}, 6, 1_900_000, "wrongly answered"),
        ({"taken_us": 1_010_000, "acknowledged_us": 1_800_000}, 4, 1_900_000, "wrongly answered"),
        ({"taken_us": 1_010_000, "acknowledged_us": 1_950_000}, 4, 1_900_000, "unknown"),
        ({"taken_us": 1, "acknowledged_us": 2, "is_garbled": True}, 4, 1_900_000, "unknown"),
    ],
)
def test_a_write_is_judged_by_its_fate(case, fate, exception, answered_us, outcome):
    case.oracle.on_write_answered(case.write(**fate), exception, answered_us)
    assert +case.oracle.tally == {f"writes: {outcome}": 1}
    assert len(case.faults()) == (outcome == "wrongly answered")


def test_a_write_must_not_be_sent_or_taken_after_an_early_exception(case):
    write = case.write()
    case.oracle.on_write_answered(write, 4, 1_100_000)
    case.oracle.on_write_sent(None, list(write.numbers.items()), 1_200_000)
    case.oracle.on_write_taken(write, 1_300_000)
    assert case.faults() == [verdicts.SENT_AFTER_FAILURE, verdicts.FALSE_FAILURE]
    assert +case.oracle.tally == {"writes: wrongly answered": 1}


def test_the_value_from_before_a_write_is_wrong_once_the_write_has_succeeded(case):
    before = case.setting.held
    write = case.write(taken_us=1_010_000)
    assert case.oracle.check_value(case.setting, before, 1_020_000) == 1_010_000
    case.oracle.on_write_answered(write, 0, 1_050_000)
    case.oracle.check_value(case.setting, before, 1_060_000)
    assert case.faults() == [verdicts.FROM_BEFORE_WRITE]


def test_a_converter_that_serves_nothing_falls_short():
    result = Result(Counter({"reads": 100, "writes to a live device": 10}))
    assert len(result.shortfalls(SITES["pump"])) == 2


def test_a_collision_never_leaves_an_eight_bit_sum_good():
    inverter, random = SunMaster(1, 0x0111), Random(1)
    data = bytes(range(30)) + bytes((sum(range(30)) & 0xFF,))
    for _ in range(2000):
        wire = Wire()
        wire.char_us = 1000
        line = Line(wire, lambda: 0, random, [], Counter())
        reply, request = Frame(inverter, data), Frame(None, bytes(9))
        line.send(0, request)
        line.send(random.randrange(9000), reply)
        heard = bytes(byte for _, byte in wire.incoming)
        assert request.is_garbled and len(heard) == 31 and not inverter.passes_check(heard)
