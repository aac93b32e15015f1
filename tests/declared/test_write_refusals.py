"""What `write` says of a refusal is its true cause, through the console and as a master."""

import contextlib
import select

import pytest

from drivers.bench import OFFLINE, ONLINE, UNIT, Rig, reaches
from host_support import eventually
from rig import frame, words
from rtubridge_host import api
from rtubridge_host.virtual.endpoint import Endpoint
from rtubridge_host.virtual.worker import Worker

HEATER = 'protocol = "modbus"\n[[value]]\nname = "limit"\naddress = 0\nmin = 0\nmax = 200'


class Heater:
    """It refuses writes with `exception`, or else keeps at most 100."""

    def __init__(self, exception=0):
        self.exception, self.limit = exception, 20

    def __call__(self, request):
        if request[1] == 3 and request[2:6] == words(0, 1):
            return frame(request[:2] + b"\2" + words(self.limit))
        if request[1] == 3 or self.exception:
            code = 2 if request[1] == 3 else self.exception
            return frame(bytes((request[0], request[1] | 0x80, code)))
        self.limit = min(100, request[5])
        return request


@pytest.fixture
def heater(declare, attach):
    declare(heater=HEATER)

    def start(exception=0, allow_writes=True):
        rig = attach(Rig({"unit": UNIT, "driver": "heater", "allow_writes": allow_writes}))
        rig.equipment = Heater(exception)
        assert reaches(rig, ONLINE)
        return rig

    return start


@pytest.mark.parametrize(
    "exception, is_allowed, said, unsaid",
    [
        (1, True, "The device itself refused", "allow_writes"),
        (0, False, "allow_writes = true in this unit's", "[tcp]"),
        (2, True, "check that the driver", "allow_writes"),
        (3, True, "a rule of its own", "allow_writes"),
        (4, True, "reported a failure itself", "offline"),
    ],
)
def test_the_console_blames_the_cause(heater, run, exception, is_allowed, said, unsaid):
    heater(exception, is_allowed)
    result = run(f"write {UNIT} limit 50 --yes")
    assert result.status == 1 and said in result.err and unsaid not in result.err


def test_a_device_that_is_offline_is_said_to_be(heater, run):
    rig = heater()
    rig.equipment = None
    assert reaches(rig, OFFLINE, 30_000)
    assert "The device is offline" in run(f"write {UNIT} limit 50 --yes").err


def test_a_value_that_the_device_clamps_is_shown_as_it_holds_it(heater, run):
    heater()
    assert "limit is now 50." in run(f"write {UNIT} limit 50 --yes").out
    assert "limit was sent 150, and now reads 100." in run(f"write {UNIT} limit 150 --yes").out
    assert "now reads 100" in run(f"write {UNIT} limit 150 --yes --json").err


@contextlib.contextmanager
def on_a_line(device):
    def turn():
        if select.select([far], [], [], 0.02)[0]:
            far.write(device(far.read()))

    with Endpoint(None) as far, Worker(turn).running():
        yield far.path


def refusal(port, unit, **options):
    master = api.connect_modbus(port, timeout_s=30, **options)
    with master, pytest.raises(api.Failure) as caught:
        master.write(unit, "limit", 50)
    return str(caught.value)


def test_a_master_tells_the_converters_refusal_from_the_devices(declare):
    declare(heater=HEATER)
    devices = [
        {"unit": n, "driver": "heater", "address": n, "allow_writes": n == 1} for n in (1, 2)
    ]
    site = {
        "modbus": {"write_timeout_ms": 10_000},
        "tcp": {"port": 0, "allow_writes": True},
        "device": [each | {"timeout_ms": 3000} for each in devices],
    }
    with on_a_line(Heater(1)) as line, api.run(site, device_port=line) as board:
        eventually(lambda: {unit["state"] for unit in board.units()} == {"online"})
        for port in (board.modbus, "tcp://" + board.tcp):
            said = refusal(port, 1)
            assert "The device itself refused" in said and "allow_writes" not in said
            assert "allow_writes" in refusal(port, 2)


def test_equipment_that_is_reached_directly_has_no_allow_writes(declare):
    declare(heater=HEATER)
    with on_a_line(Heater(1)) as line:
        assert "allow_writes" not in refusal(line, 1, driver="heater")
