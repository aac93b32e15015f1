"""A value that is too old is not served, whatever made it old."""

import pytest

from drivers.bench import (
    DRIVERS,
    OFFLINE,
    ONLINE,
    UNIT,
    Rig,
    device,
    get,
    online,
    reaches,
    read_main,
    state,
)
from drivers.modbus_line import POWER, Line
from rtubridge.modbus import HOLDING

PORTABLE = True
SUNSPEC_POWER = 40084


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_first_read_after_a_long_stall_gets_04_and_the_unit_returns(driver):
    rig = online(driver)
    rig.run(1000)
    rig.freeze(60_000)
    unit = rig.converter.units[UNIT]
    assert unit.locate(1, 0xF000, 2) == 0 and unit.age_s() >= 60
    rig.equipment, answer = None, rig.equipment
    assert read_main(rig, driver) == 4
    rig.equipment = answer
    assert reaches(rig, ONLINE) and isinstance(read_main(rig, driver), list)


def test_a_read_that_the_interrupt_serves_during_a_stall_gets_04():
    rig = Line().come_online()
    rig.freeze(7000)
    rig.bus.deliver(bytes.fromhex("01 04 13a6 0002 956c"), rig.now_us)
    rig.freeze(100)
    assert [reply[1:3] for _, _, reply in rig.bus.sent] == [b"\x84\x04"]


def test_a_summary_gives_04_during_a_stall_and_no_old_value_after_it():
    summary = {"unit": 9, "driver": "summary", "values": ["1.active_power"]}
    rig = Rig(device("cl36", unit=1), summary)
    rig.attach_simulators()
    assert reaches(rig, ONLINE, unit=1)
    rig.run(1000)
    assert rig.read(9, 0, 2) != [0xFFFF] * 2
    rig.equipment = None
    rig.freeze(7000)
    assert rig.converter.units[9].locate(HOLDING, 0, 2) == -4
    for _ in range(20):
        assert rig.read(9, 0, 2) in (4, [0xFFFF] * 2)
        rig.run(50)
    assert rig.read(9, 0, 2) == [0xFFFF] * 2


def test_a_short_stall_costs_nothing():
    line = Line(2)
    rig = line.come_online()
    rig.freeze(3000)
    assert line.age_ms(2) >= 3000 and rig.read(2, 0xF000, 2)[0] == ONLINE


@pytest.mark.parametrize("after_ms", range(0, 1000, 170))
def test_nothing_from_before_a_stall_is_served_after_it(after_ms):
    line = Line(2)
    rig = line.come_online()
    rig.run(after_ms)
    rig.freeze(60_000)
    for _ in range(25):
        for unit in (1, 2):
            assert rig.read(unit, POWER, 2, 4) == 4 or line.age_ms(unit) < 5000
        rig.run(100)
    assert [state(rig, unit) for unit in (1, 2)] == [ONLINE] * 2


def test_a_stall_is_not_taken_for_night():
    rig = online("sunmaster", address=0x11, sunspec_at_night="sleeping")
    rig.simulators[0].silent = True
    assert reaches(rig, OFFLINE) and rig.read(UNIT, SUNSPEC_POWER) == [0]
    rig.simulators[0].silent = False
    assert reaches(rig, ONLINE)
    rig.freeze(10_000)
    rig.latency_us = 500_000
    rig.run(100)
    assert rig.read(UNIT, SUNSPEC_POWER) == 4


@pytest.mark.parametrize("count", [1, 3])
def test_a_guest_that_keeps_the_line_takes_the_units_offline(count):
    line = Line(count)
    rig = line.come_online()
    began_us = rig.now_us

    def errand():
        while rig.now_us < began_us + 25_000_000:
            yield 10

    rig.converter.poller.errand = errand()
    rig.run(24_000)
    assert [rig.read(unit, POWER, 2, 4) for unit in line.slaves] == [4] * count
    line.come_online()


def test_a_ups_admits_the_age_of_a_query_that_fails_and_soon_drops_its_values():
    rig = online("ups", dialect="q6")
    others = rig.equipment
    rig.run(3000)
    assert get(rig, "battery_charge") <= 100
    rig.equipment = lambda request: None if request == b"Q6\r" else others(request)
    rig.run(5000)
    assert get(rig, "battery_charge") <= 100 and rig.read(UNIT, 0xF001)[0] >= 5
    rig.run(7000)
    assert (get(rig, "battery_charge"), state(rig)) == (0xFFFF, ONLINE)
