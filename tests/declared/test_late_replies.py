"""A late or repeated reply never lands in another register or unit, whatever the driver."""

import pytest

from declared_support import passing_plugins, text_device
from drivers.bench import OFFLINE, ONLINE, reaches
from drivers.in_order import THERMOMETER, InOrder, meters, temperature, thermometers
from rtubridge_host import sources
from rtubridge_host.diagnosis.explain import explain

LATE_MS = [520, 700, 1010, 1500, 1980]
ADDRESSES = {"sdm120": (0x00, 0x46, 0x156), "sdm630": (0x00, 0x46, 0x156), "cl36": (0x1355, 0x13B8)}
PLUG_IN = {
    "options": 'TITLE = "Two probes"\nBAUD = 9600\nDATA_BITS = 8\nOPTIONS = {}\n',
    "registers": """
from rtubridge.modbus import HOLDING, READ_HOLDING, WRITE_ONE
from rtubridge.regmap import Area, Field, RegisterMap

FIELDS = (Field(0, "a", "A", "", 1), Field(1, "b", "B", "", 1, allowed=(0, 999)))
MAP = RegisterMap((READ_HOLDING, WRITE_ONE), (Area("values", HOLDING, 0, 1, FIELDS),))
""",
    "driver": """
from rtubridge.drivers import Driver, Request


class Probes(Driver):
    def poll(self):
        for name in "ab":
            reply = yield Request(name.encode(), lambda data: data.endswith(b"\\r"))
            if not reply:
                return False
            self.image.set(name, int(reply))
        self.image.publish()
        return True

    def write(self, function, address, values):
        reply = yield Request(b"=%d" % values[0], lambda data: data.endswith(b"\\r"))
        return 0 if reply == b"OK\\r" else 4


DRIVER = Probes
""",
}


@pytest.fixture
def plug_in(tmp_path):
    folder = tmp_path / "drivers" / "two_probes"
    folder.mkdir(parents=True)
    for name, text in PLUG_IN.items():
        (folder / f"{name}.py").write_text(text)
    with passing_plugins():
        sources.add_plugin(tmp_path)
        yield [{"unit": 1, "driver": "two_probes"}]


def watch(rig, seconds, look):
    """What `look` gives, five times a second."""
    seen = []
    for _ in range(5 * seconds):
        rig.run(200)
        seen += look()
    return seen


def registers(rig, driver):
    """Each address and what is served for it, unless that is an exception."""
    read = [(address, rig.read(1, address, 1, 4)) for address in ADDRESSES[driver]]
    return [(address, words[0]) for address, words in read if isinstance(words, list)]


@pytest.mark.parametrize("late_ms", LATE_MS)
@pytest.mark.parametrize("driver", list(ADDRESSES))
def test_a_meter_that_is_sometimes_late_serves_each_value_in_its_place(driver, late_ms):
    line = meters(
        driver, delay_ms=lambda _, n: late_ms if n % 7 == 0 else 10, device_line={"baud": 38400}
    )
    assert reaches(line.rig, ONLINE, unit=1)
    seen = watch(line.rig, 12, lambda: registers(line.rig, driver))
    assert len(seen) > (50 if late_ms < 1600 else 35) * len(ADDRESSES[driver]) and all(
        at == value for at, value in seen
    )


@pytest.mark.parametrize("late_ms", [800, *LATE_MS])
def test_an_instrument_that_is_late_never_lends_its_value_to_a_neighbour(declare, late_ms):
    declare(gauge=THERMOMETER)
    line = thermometers(delay_ms=lambda at, n: late_ms if at == 1 and n % 3 == 0 else 10)
    line.rig.run(500)
    seen = watch(line.rig, 20, lambda: [(n, temperature(line.rig, n)) for n in range(1, 5)])
    assert all(value and value[0] == unit and value[1] < 4500 for unit, value in seen)


@pytest.mark.parametrize("copy_after_ms", [0, 3, 15, 40, 130, 400])
def test_a_reply_that_is_sent_twice_is_served_once(declare, copy_after_ms):
    declare(gauge=THERMOMETER)
    line = thermometers(8)
    line.copy_after_ms = copy_after_ms
    seen = watch(line.rig, 12, lambda: [(n, temperature(line.rig, n)) for n in range(1, 9)])
    served = [(unit, value) for unit, value in seen if value]
    assert len(served) > 0.7 * len(seen) and all(unit == value[0] for unit, value in served)


def test_neighbours_that_give_the_same_reading_are_each_asked_once_a_second(declare):
    declare(gauge=THERMOMETER)
    line = thermometers()
    line.answer = lambda request: (int(request[1:3]), b">215\r")
    line.rig.run(2900)  # an equal reading is asked for twice at first, as it may be a copy
    line.asked.clear()
    line.rig.run(10_000)
    assert line.asked == dict.fromkeys(range(1, 5), 10) and line.rig.read(4, 0, 2) == [0, 215]


@pytest.mark.parametrize("late_ms", LATE_MS)
def test_a_plug_in_needs_no_guard_of_its_own(plug_in, late_ms):
    line = InOrder(
        plug_in,
        lambda request: (1, {b"a": b"11\r", b"b": b"22\r"}[request]),
        lambda _, n: late_ms if n % 5 == 0 else 10,
    )
    line.rig.run(100)
    seen = watch(line.rig, 15, lambda: [line.rig.read(1, 0, 2)])
    right = seen.count([11, 22])
    assert right + seen.count(4) == 75 and right >= (75 if late_ms < 1600 else 30)


def test_a_plug_in_that_reads_nothing_back_is_polled_after_a_write(plug_in):
    held = {b"a": b"11\r", b"b": b"22\r"}

    def answer(request):
        if request[:1] == b"=":
            held[b"b"] = b"%d\r" % min(100, int(request[1:]))
            return 1, b"OK\r"
        return 1, None if held.get("is_silent") else held[request]

    rig = InOrder(plug_in, answer).rig
    rig.run(200)
    assert (rig.write(1, 1, 150), rig.read(1, 1)) == (0, [100])
    held["is_silent"] = True
    assert (rig.write(1, 1, 70), rig.read(1, 1)) == (0, 6)
    held["is_silent"] = False
    rig.run(5000)
    assert rig.read(1, 0, 2) == [11, 70]


def test_a_late_exception_is_not_taken_for_the_next_reads():
    line = meters("sdm120", delay_ms=lambda _, n: 600 if n == 7 else 10)
    prompt = line.answer

    def answer(request):
        is_late = line.asked.get(1) == 6
        return (1, bytes.fromhex("01 84 04 42 c3")) if is_late else prompt(request)

    line.answer = answer
    assert reaches(line.rig, ONLINE, unit=1)
    seen = watch(line.rig, 10, lambda: registers(line.rig, "sdm120"))
    assert len(seen) == 150 and all(at == value for at, value in seen)


def test_a_device_that_is_always_one_reply_behind_admits_the_age_of_its_values(declare):
    declare(gauge=THERMOMETER)
    line = thermometers(1)
    line.rig.run(500)
    line.buffers = False
    line.delay_ms = lambda *_: 1200
    seen = watch(line.rig, 20, lambda: [(line.rig.read(1, 0xF001)[0], temperature(line.rig, 1))])
    assert all(value is None or value[1] < 1000 * (age_s + 1) + 30 for age_s, value in seen)


def test_a_value_that_only_some_replies_carry_admits_its_age(declare):
    declare(thing=text_device(("?", "A{a}<CR>"), ("?", "A{a},{b}<CR>"), a="", b=""))
    line = InOrder([{"unit": 1, "driver": "thing"}], lambda _: (1, b"A1,2\r"))
    line.rig.run(500)
    line.answer = lambda _: (1, b"A1\r")
    line.rig.run(1900)
    assert (line.rig.read(1, 4), line.rig.read(1, 0xF001)) == ([2], [2])


def oldest_ms(rig, units, seconds):
    ages = watch(rig, seconds, lambda: [temperature(rig, unit) for unit in units])
    return max(age_ms for _, age_ms in ages)


@pytest.mark.parametrize("reply, limit_ms", [(">{temp}", 2400), (">{address}{temp}", 1600)])
def test_a_dead_instrument_costs_its_neighbours_little_and_is_found_again(declare, reply, limit_ms):
    declare(gauge=THERMOMETER.replace(">{temp}", reply))
    line = thermometers()
    if "address" in reply:
        plain = line.answer
        line.answer = lambda ask: (plain(ask)[0], b">" + ask[1:3] + plain(ask)[1][1:])
    line.rig.run(500)
    line.delay_ms = lambda address, _: None if address == 2 else 10
    assert oldest_ms(line.rig, (1, 3, 4), 8) < limit_ms + 800
    assert line.rig.read(2, 0xF000) == [OFFLINE]
    assert oldest_ms(line.rig, (1, 3, 4), 30) < limit_ms
    line.delay_ms = lambda *_: 10
    assert reaches(line.rig, ONLINE, 12_500, unit=2)
    assert temperature(line.rig, 2)[0] == 2


@pytest.mark.parametrize("delays_ms", [[700], [1500], [1900], [1900, 1900, 1900, 10, 10, 10, 10]])
@pytest.mark.parametrize("driver", list(ADDRESSES))
def test_requests_that_queue_in_a_slow_meter_give_no_wrong_value(driver, delays_ms):
    line = meters(driver, delay_ms=lambda _, n: 10 if n < 30 else delays_ms[n % len(delays_ms)])
    seen = watch(line.rig, 60, lambda: registers(line.rig, driver))
    assert seen and all(at == value for at, value in seen)


@pytest.mark.parametrize("late_ms", [700, 1500])
def test_diag_does_not_blame_the_wiring_of_a_device_that_is_always_late(late_ms):
    line = meters("sdm120", delay_ms=lambda *_: late_ms)
    line.rig.run(30_000)
    said = " ".join(explain(line.rig.command("status"), line.rig.command("diag")))
    assert "answers late" in said and "cable" not in said and "its power" not in said


def test_a_late_reply_to_a_probe_reaches_no_unit(declare):
    declare(gauge=THERMOMETER)
    line = thermometers(2, delay_ms=lambda at, _: 900 if at == 9 else 400)
    assert reaches(line.rig, ONLINE, unit=2)
    for _ in range(8):
        line.rig.command("probe", frame=b"#09T\r".hex(), timeout_ms=100, quiet_ms=20)
        seen = watch(line.rig, 3, lambda: [(n, temperature(line.rig, n)) for n in (1, 2)])
        assert all(read and read[0] == unit for unit, read in seen)


def test_diag_names_the_device_that_answers_late_and_no_other(declare):
    declare(gauge=THERMOMETER)
    line = thermometers(
        delay_ms=lambda at, n: None if at == 3 else 800 if (at, n) == (2, 2) else 10
    )
    line.rig.run(12_000)
    diag = line.rig.command("diag", clear=True)
    assert [unit["late_replies"] for unit in diag["units"]] == [0, 1, 0, 0]
    assert 800 <= diag["units"][1]["late_ms"] < 860
    said = [each for each in explain(line.rig.command("status"), diag) if "answers late" in each]
    assert len(said) == 1 and said[0].startswith("Unit 2 (gauge) answers late: 1 of")
    assert line.rig.command("diag")["units"][1]["late_replies"] == 0
