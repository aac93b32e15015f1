"""The commands that change something. Most boards never get one, so it is loaded on first use."""

from binascii import unhexlify

import machine
from micropython import const

from rtubridge import loader
from rtubridge.clock import ticks_add, ticks_diff, ticks_ms
from rtubridge.console._commands import ask, get_settings
from rtubridge.console.arguments import integer, line_of, table_of, unit_of
from rtubridge.console.session import Refusal
from rtubridge.modbus import (
    HOLDING,
    WRITE_COIL,
    WRITE_COILS,
    WRITE_MANY,
    WRITE_ONE,
    WRITE_ONLY,
    pack_words,
)
from rtubridge.modbus._handler import MAX_WRITE_REGISTERS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

    from rtubridge._types import Json, Remainder, Settings
    from rtubridge.console import _Desk
    from rtubridge.console._commands import Waiting
    from rtubridge.modbus.unit import Unit

_MAX_FORCED_REGISTERS = const(128)
_MAX_FIELD_WORDS = const(63)
_TRIAL_LOOK_MS = const(50)
_WRITE_PATIENCE_MS = const(5000)
_NO_SPACE = const(28)  # ENOSPC


def write(desk: "_Desk", request: "Json") -> "Waiting":
    of_coils = request.get("table") == "coil"
    if request.get("table") not in (None, "holding", "coil"):
        raise Refusal("bad_request", "only the tables holding and coil can be written")
    values = _words(request, "values", MAX_WRITE_REGISTERS, 1 if of_coils else 0xFFFF)
    unit, address = unit_of(desk.site, request), integer(request, "address", 0, 0xFFFF)
    message = bytes((unit.address,)) + _write_pdu(address, values, of_coils, unit.functions)
    _, outcome = ask(desk.site, message)
    if isinstance(outcome, int):
        return {"exception": outcome}
    while not outcome.is_settled():
        yield 1
    yield from desk.site.catch_up()
    return {"exception": outcome.result}


def _write_pdu(
    address: int, values: "list[int]", of_coils: bool, functions: "tuple[int, ...]"
) -> bytes:
    """With the function for one value where that will do."""
    one, many = (WRITE_COIL, WRITE_COILS) if of_coils else (WRITE_ONE, WRITE_MANY)
    if len(values) == 1 and one in functions:
        return bytes((one,)) + pack_words([address, values[0] * (0xFF00 if of_coils else 1)])
    data = pack_words(values)
    if of_coils:
        bits = sum(value << index for index, value in enumerate(values))
        data = bits.to_bytes((len(values) + 7) // 8, "little")
    return bytes((many,)) + pack_words([address, len(values)]) + bytes((len(data),)) + data


def force(desk: "_Desk", request: "Json") -> "Waiting":
    unit, simulation = unit_of(desk.site, request), desk.site.simulation
    if not simulation or unit.address not in simulation.devices:
        raise Refusal("not_simulated", "only a simulated device can be forced")
    device = simulation.devices[unit.address]
    if "address" in request:
        _pin_registers(unit, request)
    elif request.get("release") is True:
        unit.image.forces.clear()
        device.forced_offline = False
    elif isinstance(request.get("offline"), bool):
        device.forced_offline = request["offline"]
    else:
        raise Refusal("bad_request", "force needs address, release or offline")
    simulation.changed.append(device)
    while device in simulation.changed:
        yield 1
    yield from desk.site.catch_up()
    return {}


def set_settings(desk: "_Desk", request: "Json") -> "Waiting":
    yield from _moment_to_change(desk)
    _apply(desk, *_checked(desk, request.pop("settings", None)))
    yield from _trial_over(desk)
    return get_settings(desk, request)


def reset_settings(desk: "_Desk", request: "Json") -> "Waiting":
    yield from _moment_to_change(desk)
    _apply(desk, loader._borrow("settings").factory(desk.site.settings), None)
    yield from _trial_over(desk)
    return get_settings(desk, request)


def _moment_to_change(desk: "_Desk") -> "Generator[int, None, None]":
    """A write that a device has been sent is answered first, as the change may end its talk."""
    yield from _trial_over(desk)
    give_up_ms = ticks_add(ticks_ms(), _WRITE_PATIENCE_MS)
    while True:
        yield from desk.quiet_moment()
        poller = desk.site.poller
        if not (poller and poller.is_writing()) or ticks_diff(give_up_ms, ticks_ms()) <= 0:
            return
        yield 1


def _trial_over(desk: "_Desk") -> "Generator[int, None, None]":
    """By then the settings are saved: a trial that fails ends in a restart."""
    while desk.site.trial_ms:
        yield _TRIAL_LOOK_MS


def _apply(desk: "_Desk", settings: "Settings", remainder: "Remainder | None") -> None:
    try:
        desk.apply(settings, True, remainder)
    except OSError as error:
        cause = "its storage is full" if error.args[:1] == (_NO_SPACE,) else repr(error)
        raise Refusal("failed", "the settings could not be saved: " + cause)


def probe(desk: "_Desk", request: "Json") -> "Waiting":
    """One exchange on the device line, between polls, at any rate."""
    try:
        frame = unhexlify(request["frame"])
    except (KeyError, TypeError, ValueError):
        frame = b""
    if not 1 <= len(frame) <= 256:
        raise Refusal("bad_request", "frame must be 1 to 256 bytes in hexadecimal")
    quiet_ms = integer(request, "quiet_ms", 1, 3000)
    timeout_ms = integer(request, "timeout_ms", 1, 3000)
    line = line_of(desk.site, request)
    replies: list[bytes] = []
    poller = desk.site.need_poller()
    poller.listen_only(None)
    probe = loader.load("drivers").Request(frame, bool, linger_ms=quiet_ms)
    poller.errand = _keep(poller.bus.probe(probe, line, timeout_ms), replies)
    while not replies:
        yield 1
    return {"reply": replies[0]}


def _keep(
    exchange: "Generator[int, None, bytes]", replies: "list[bytes]"
) -> "Generator[int, None, None]":
    replies.append((yield from exchange))


def restart(desk: "_Desk", request: "Json") -> "Waiting":
    yield from desk.quiet_moment()
    machine.reset()
    return {}


def _checked(desk: "_Desk", raw: "Any") -> "tuple[Settings, Remainder | None]":
    """A part that is left out already may stay in the settings, and stays left out."""
    checker = loader._borrow("settings")
    chip, before, remainder = desk.board["chip"], desk.site.remainder, None
    try:
        loader.pack_heap(True)  # or the drivers' options would leave no large piece free
        found = before and loader._borrow("salvage").with_no_new_loss(raw, chip, before["left_out"])
        if found:
            settings, remainder = found
        else:
            settings = checker.check(raw)
            unfit = checker._unfit(settings, chip)
            if unfit:
                raise checker.SettingsError([("settings:", None, unfit, ())])
    except checker.SettingsError as error:
        loader.unload_configuring_modules()
        problems = ["%s %s" % (key, message) for key, _, message, _ in error.args[0]]
        raise Refusal("bad_settings", problems[0], problems)
    finally:
        loader.pack_heap(False)
    for each in (settings, remainder["stored"]) if remainder else (settings,):
        if "wifi" in each:
            old = before["stored"] if before else desk.site.settings
            loader._borrow("_net.options").keep_password(each, old)
    return settings, remainder


def _pin_registers(unit: "Unit", request: "Json") -> None:
    masks = _words(request, "masks", _MAX_FIELD_WORDS)
    values: list[Any] = [None] * len(masks)
    if request.get("values") is not None:
        values = _words(request, "values", _MAX_FIELD_WORDS)
    address = integer(request, "address", 0, 0xFFFF)
    table = table_of(request)
    at = unit.image.layout.offset(
        table | (WRITE_ONLY if table == HOLDING else 0), address, len(masks)
    )
    if at < 0 or len(values) != len(masks) or 0xF000 <= address < 0xF010:
        raise Refusal("bad_request", "those are not registers of this unit's device")
    forced = set(unit.image.forces) | {at + 2 * n for n, mask in enumerate(masks) if mask}
    if values[0] is not None and len(forced) > _MAX_FORCED_REGISTERS:
        raise Refusal("bad_request", "a unit may have %d forced registers" % _MAX_FORCED_REGISTERS)
    for index, mask in enumerate(masks):
        if mask:
            unit.image.force(at + 2 * index, mask, values[index])


def _words(request: "Json", key: str, most: int, largest: int = 0xFFFF) -> "list[int]":
    words = request.get(key)
    if not isinstance(words, list) or not 1 <= len(words) <= most:
        raise Refusal("bad_request", "%s must be a list of 1 to %d numbers" % (key, most))
    return [integer({key: word}, key, 0, largest) for word in words]
