"""Puts a wrong energy total right, for a driver that keeps one across restarts."""

from micropython import const

from rtubridge.clock import ticks_diff, ticks_ms
from rtubridge.console.arguments import unit_of
from rtubridge.console.session import Refusal
from rtubridge.modbus.unit import ONLINE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rtubridge._types import Json
    from rtubridge.console import _Desk
    from rtubridge.console._commands import Waiting

_READING_WAIT_MS = const(5000)  # half of what the host allows a command
_STEP_MS = const(20)


def reset_energy(desk: "_Desk", request: "Json") -> "Waiting":
    site = desk.site
    unit = unit_of(site, request)
    device = site.poller._devices.get(unit.address) if site.poller else None
    driver: Any = device and device.driver
    if not (hasattr(driver, "reset_energy") and site._retained):
        raise Refusal("no_total", "the converter keeps no energy total for unit %d" % unit.address)
    old_wh, began_ms = driver.energy_wh(), ticks_ms()
    driver.reset_energy(unit.state == ONLINE)
    while driver.energy_wh() is None and unit.state == ONLINE:
        if ticks_diff(ticks_ms(), began_ms) > _READING_WAIT_MS:
            break
        yield _STEP_MS
    yield from desk.quiet_moment()
    is_saved = site._retained.save_now()
    yield from site.catch_up()
    return {"old_wh": old_wh, "new_wh": driver.energy_wh(), "saved": is_saved}
