"""An exception in one driver or model takes only that device offline."""

import pytest

from rig import Rig

# isort: split
from rtubridge.loader import load
from rtubridge.modbus import INPUT

REAL = [{"unit": unit, "driver": "cl36", "address": unit} for unit in (1, 2)]
SIMULATED = [dict(device, simulated=True) for device in REAL]
ACTIVE_POWER, SUNSPEC_POWER = 0x13A6, 40084  # a model works out the second, in tens of watts


def sabotage(monkeypatch, kind, method):
    """Makes a method raise for the device of unit 1."""
    working = getattr(kind, method)

    def broken(self, *arguments):
        options = arguments[1] if method == "__init__" else self.options
        if options["unit"] == 1:
            raise ZeroDivisionError("sabotaged")
        return working(self, *arguments)

    monkeypatch.setattr(kind, method, broken)


def pin_power(rig, unit, watts):
    image = (rig.simulators[unit - 1] if rig.simulators else rig.converter.units[unit]).image
    image.force(image.layout.offset(INPUT, ACTIVE_POWER), 0xFFFF, watts)


def faults(rig):
    return [unit["fault"] for unit in rig.command("status")["units"]]


@pytest.mark.parametrize(
    "devices, method",
    [(REAL, "__init__"), (REAL, "poll"), (SIMULATED, "__init__"), (SIMULATED, "step")],
)
def test_the_neighbour_keeps_serving_and_status_shows_the_cause(monkeypatch, devices, method):
    kind = load("drivers.cl36.driver").DRIVER if devices is REAL else load("models.cl36").MODEL
    sabotage(monkeypatch, kind, method)
    rig = Rig(*devices)
    rig.attach_simulators()
    pin_power(rig, 1, 11_110)
    pin_power(rig, 2, 22_220)
    rig.run(5000)
    assert rig.read(1, SUNSPEC_POWER) == 4 and rig.read(2, SUNSPEC_POWER) == [2222]
    assert faults(rig) == ["ZeroDivisionError: sabotaged", None]
    assert rig.command("diag")["units"][0]["driver_faults"] > 0
    if method != "__init__":
        monkeypatch.undo()
        rig.run(15_000)
        assert rig.read(1, SUNSPEC_POWER) == [1111]


@pytest.mark.parametrize("simulated", [False, True])
def test_a_broken_register_map_leaves_the_status_block_and_the_other_drivers(
    monkeypatch, simulated
):
    monkeypatch.delattr(load("drivers.ups.registers"), "MAP")
    rig = Rig({"unit": 1, "driver": "ups", "simulated": simulated}, SIMULATED[1])
    pin_power(rig, 2, 22_220)
    rig.run(3000)
    assert rig.read(1, 0xF000) == [0] and rig.read(2, SUNSPEC_POWER) == [2222]
    assert faults(rig)[0].startswith("AttributeError")


def test_broken_driver_options_leave_the_board_reachable(monkeypatch):
    Rig({"unit": 1, "driver": "ups"})
    monkeypatch.delattr(load("drivers.ups.options"), "OPTIONS")
    assert "AttributeError" in Rig().command("status")["settings_problem"]
