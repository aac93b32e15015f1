"""What the poller does for every driver: online state, echoes, crowded lines, and writes first."""

import pytest

from drivers.bench import (
    DRIVERS,
    NEVER_SEEN,
    OFFLINE,
    ONLINE,
    UNIT,
    Rig,
    counts,
    device,
    online,
    reaches,
    read_main,
    requests,
    start,
    state,
)
from rig import frame

PORTABLE = True


@pytest.mark.parametrize("driver", DRIVERS)
def test_going_offline_and_recovering_each_take_at_most_ten_seconds(driver):
    rig = start(driver)
    equipment = rig.simulators[0]
    equipment.silent = True
    assert (read_main(rig, driver), state(rig)) == (4, NEVER_SEEN)
    for absence_ms in (8000, 700, 1500):
        rig.run(absence_ms)
        equipment.silent = False
        assert reaches(rig, ONLINE, 10_000)
        assert isinstance(read_main(rig, driver), list)
        rig.run(absence_ms // 7)
        equipment.silent = True
        assert reaches(rig, OFFLINE, 10_000)
        assert (read_main(rig, driver), state(rig)) == (4, OFFLINE)
    assert counts(rig)["driver_faults"] == 0


@pytest.mark.parametrize("missed, expected", [(2, ONLINE), (3, OFFLINE)])
def test_it_takes_three_missed_polls_running(missed, expected):
    rig = online("sunmaster", address=0x11)
    rig.simulators[0].silent = True
    rig.run(10_000, lambda: counts(rig)["timeouts"] == missed)
    rig.run(50)
    assert state(rig) == expected


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("delay_ms", [0, 16])
def test_an_adapter_that_echoes_is_not_taken_for_the_device(driver, delay_ms):
    rig = Rig(device(driver), device_line={"echo": bool(delay_ms)})
    rig.attach_simulators()
    rig.latency_us = 30_000
    answer = rig.line.on_send

    def echo(start_us, end_us, request):
        rig.line.deliver(request, start_us + delay_ms * 1000)
        answer(start_us, end_us, request)

    rig.line.on_send = echo
    assert reaches(rig, ONLINE)
    assert isinstance(read_main(rig, driver), list)
    assert counts(rig)["bad_frames"] == counts(rig)["checksum_errors"] == 0
    rig.simulators[0].silent = True
    if driver == "cl36":  # where the reply to a write is the request over again
        assert rig.write(UNIT, 0x138F, 500) == 4
    assert reaches(rig, OFFLINE)


@pytest.mark.parametrize("driver", DRIVERS)
def test_polling_goes_on_across_the_wrap_of_the_millisecond_tick(driver):
    rig = Rig(device(driver), start_us=((1 << 30) - 3000) * 1000)
    rig.attach_simulators()
    rig.run(6000)
    ages_s = [2] if driver == "ups" else [0, 1]  # its three longer queries take turns
    assert rig.read(UNIT, 0xF000, 2) in [[ONLINE, age_s] for age_s in ages_s]
    assert counts(rig)["timeouts"] == 0


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_line_that_never_falls_silent_takes_the_device_offline(driver):
    rig = online(driver)
    rig.equipment = None
    for _ in range(40):
        rig.line.deliver(b"U" * int(250_000 / rig.line.char_us), rig.now_us)
        if reaches(rig, OFFLINE, 250):
            break
    assert read_main(rig, driver) == 4


def test_a_driver_that_raises_takes_only_its_own_device_offline():
    rig = Rig(device("sunmaster", address=0x101), device("sunmaster", unit=18, address=0x201))
    rig.attach_simulators()
    rig.run(500)
    rig.converter.units[UNIT].image.publish = None
    rig.run(1500)
    assert (state(rig), state(rig, 18)) == (OFFLINE, ONLINE)
    assert rig.command("status")["units"][0]["fault"].startswith("TypeError")


@pytest.mark.parametrize(
    "stage, silent_from_start, delay_ms", [(1, True, 10), (0, True, 10), (0, False, 30)]
)
def test_with_8_of_32_silent_no_reading_is_four_seconds_old(stage, silent_from_start, delay_ms):
    rig = Rig(*[device("sunmaster", unit=n, address=n * 0x110 + stage) for n in range(1, 33)])
    by_address = {each.address: each for each in rig.attach_simulators()}
    silent = [rig.simulators[n] for n in range(1, 32, 4)]
    answered_us = {address: [] for address in by_address}

    def answer(request):
        inverter = by_address[request[0] | request[1] << 8]
        if inverter in silent and (silent_from_start or rig.now_us > 8_000_000):
            return None
        answered_us[inverter.address].append(rig.now_us)
        return inverter.answer(request)

    rig.equipment, rig.latency_us = answer, delay_ms * 1000
    rig.run(44_000)
    for unit, inverter in enumerate(rig.simulators, 1):
        times = answered_us[inverter.address] + [rig.now_us]
        assert counts(rig, unit)["polls"] >= len(times) - 2
        if inverter in silent:
            assert rig.read(unit, 7) == 4
        else:
            assert times[0] < 6_000_000
            assert max(times[n] - times[n - 1] for n in range(1, len(times))) < 4_000_000
            assert rig.read(unit, 7) == [inverter.image.get("pac")]
    silent.clear()
    assert reaches(rig, ONLINE, 15_000, unit=30)


def test_a_write_goes_ahead_of_waiting_polls():
    rig = Rig(*[device("cl36", unit=n, address=n) for n in range(1, 7)])
    rig.attach_simulators()
    assert reaches(rig, ONLINE, unit=1)
    rig.send(frame("01 06 138F 01F4"))
    requests(rig)
    rig.run(900, lambda: rig.bus.sent)
    assert requests(rig)[0] == frame("01 06 138F 01F4")
    assert rig.replies() == [frame("01 06 138F 01F4")]


def test_a_write_that_missed_its_deadline_is_never_sent():
    rig = Rig(device("cl36"), modbus={"write_timeout_ms": 50})
    rig.attach_simulators()
    assert reaches(rig, ONLINE)
    requests(rig)
    rig.run(1000, lambda: rig.line.sent)  # a long reply is now on its way
    assert rig.write(UNIT, 0x138F, 500) == 4
    rig.run(1000)
    assert {request[1] for request in requests(rig)} <= {3, 4}
