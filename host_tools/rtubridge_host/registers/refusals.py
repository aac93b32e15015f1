"""Says why a write got an exception, and blames only what is known to be the cause."""

import contextlib
from typing import Protocol, runtime_checkable

from rtubridge.modbus import DEVICE_FAILURE, ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE
from rtubridge.settings import driver_options
from rtubridge_host._site import KnowsSettings
from rtubridge_host.errors import Failure
from rtubridge_host.link import Json
from rtubridge_host.registers.access import Access

CONVERTER, DEVICE = "converter", "device"
_WRITES_OFF = "Writes are off. They need allow_writes = true in this unit's [[device]]."
_BY_THE_DEVICE = {
    ILLEGAL_FUNCTION: "The device itself refused it. It may be locked, in a state in which it "
    "takes no writes, or without this Modbus function.",
    ILLEGAL_ADDRESS: "The map lists that register as writable, so check that the driver is the "
    "one for this device.",
    ILLEGAL_VALUE: "The value is within the map's limits, so the device has a rule of its own, "
    "such as a narrower range or the order of two settings.",
}


@runtime_checkable
class Master(Protocol):
    def refuser(self) -> str: ...


def cause(access: Access, unit: Json, code: int) -> str:
    """A sentence or two, or nothing if the exception's name says all that is known."""
    with contextlib.suppress(Failure):  # the refusal must be reported even if the board has gone
        if code == ILLEGAL_FUNCTION:
            return _why_no_function(access, unit)
        if code == DEVICE_FAILURE:
            return _why_failed(access.units(unit["unit"])[0])
        return _BY_THE_DEVICE.get(code, "")
    return ""


def _why_no_function(access: Access, unit: Json) -> str:
    has_switch = not unit["simulated"] and "allow_writes" in driver_options(unit["driver"]).OPTIONS
    refuser = ""
    if isinstance(access, Master):  # a settings file may not be what the board has
        refuser = access.refuser()
    elif isinstance(access, KnowsSettings):
        devices = access.settings()["device"]
        is_off = any(d["unit"] == unit["unit"] and not d.get("allow_writes", True) for d in devices)
        refuser = CONVERTER if is_off and has_switch else DEVICE
    if refuser == DEVICE:
        return _BY_THE_DEVICE[ILLEGAL_FUNCTION]
    if refuser == CONVERTER:
        return _WRITES_OFF if has_switch else "Its driver does not take this Modbus function."
    return "Either allow_writes is not true for it, or the device itself refused." * has_switch


def _why_failed(unit: Json) -> str:
    if unit["state"] in ("offline", "never seen"):
        advice = "`rtubridge force --online` ends that" if unit["simulated"] else "see `diag`"
        return f"The device is offline: {advice}."
    return (
        "The device is online, so it reported a failure itself, or did not answer in time. "
        "Read the value to see what it holds."
    )
