"""`scan` names a driver only on evidence, and does not blame a line that works."""

import struct

import pytest

from drivers.bench import Rig
from rig import frame, words
from rtubridge import settings
from rtubridge_host import simulators

PZEM = words(2301, 5000, 0, 11500, 0, 12345, 0, 500, 99, 0)


def simulated(driver, address):
    device = {"unit": 1, "driver": driver, "address": address}
    return simulators.create(settings.check({"device": [device]})["device"][0]).answer


def holding(data, fill=None, address=7):
    """A device with these input registers. Beyond them it gives `fill`, or exception 02."""

    def answer(request):
        if request[0] != address or request != frame(request[:-2]):
            return None
        first, count = struct.unpack(">HH", request[2:6])
        held = data[2 * first : 2 * (first + count)].ljust(2 * count * bool(fill), fill or b"-")
        if len(held) < 2 * count:
            return frame(bytes((address, request[1] | 0x80, 2)))
        return frame(request[:2] + bytes((2 * count,)) + held)

    return answer


@pytest.fixture
def cable(attach):
    def cable(*devices, known=({"unit": 9, "driver": "ups", "simulated": True},)):
        rig = attach(Rig(*known))
        rig.equipment = lambda request: (
            rig.line.settings["baudrate"] == 9600
            and b"".join(each(request) or b"" for each in devices)
        )
        return rig

    return cable


STRANGERS = {
    "a PZEM": holding(PZEM),
    "a PZEM that answers every read": holding(PZEM, b"\0"),
    "zeros": holding(b"", b"\0"),
    "ones": holding(b"", b"\xff"),
    "only exceptions": holding(b""),
    "a glitch first": lambda request: (reply := holding(b"")(request)) and b"\0" + reply,
}


@pytest.mark.parametrize("driver", ["sdm630", "sdm120", "cl36"])
@pytest.mark.parametrize("stranger", STRANGERS)
def test_another_modbus_device_is_not_given_the_drivers_name(cable, run, driver, stranger):
    cable(STRANGERS[stranger])
    result = run(f"scan --driver {driver} --baud 9600 --format 8N1 --addresses 7")
    assert (result.status, result.out) == (1, "") and driver not in result.err
    assert "a Modbus device at address 7, at 9600 8N1" in result.err and "A and B" not in result.err


def test_a_smaller_meter_of_the_same_make_does_not_fit(cable, run):
    cable(simulated("sdm120", 7))
    assert run("scan --driver sdm630 --baud 9600 --addresses 7").status == 1


def test_a_plain_scan_reports_every_healthy_meter_and_asks_each_once(cable, run):
    rig = cable(simulated("sdm630", 2), simulated("sdm630", 77))
    result = run("scan --baud 9600 --format 8N1")
    assert "Modbus devices at addresses 2 and 77, at 9600 8N1" in result.err
    assert "wires" not in result.err and "swapped" not in result.err
    assert [request[0] for _, _, request in rig.line.sent].count(77) == 1


def test_a_meter_that_fits_gets_settings_and_no_claim_of_its_model(cable, run):
    cable(simulated("sdm630", 2), holding(PZEM))
    found = run("scan --driver sdm630 --addresses 2,7 --json").json
    assert [each.get("address") for each in found["settings"]["device"]] == [2, None]
    assert found["summary"].startswith("Found a Modbus device at address 2, at 9600 8N1.")
    assert "Also found a Modbus device at address 7" in found["summary"]


def test_a_configured_meter_beside_an_inverter_is_not_said_to_be_silent(cable, run):
    meter = {"unit": 5, "driver": "sdm630", "address": 7}
    cable(simulated("cl36", 1), simulated("sdm630", 7), known=[meter])
    found = run("scan --driver cl36 --addresses 1,7 --json").json
    assert [each["driver"] for each in found["settings"]["device"]] == ["cl36", "sdm630"]
    assert found["summary"].startswith("Found 1 cl36") and "did not answer" not in found["summary"]
