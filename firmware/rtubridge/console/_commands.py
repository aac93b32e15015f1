"""The commands that only report. Each returns its reply; one that must wait is a generator."""

import sys

from micropython import const

from rtubridge import VERSION, _without_password, counters, loader
from rtubridge.clock import ticks_us
from rtubridge.console.arguments import integer, line_of, table_of, unit_of
from rtubridge.console.session import Refusal
from rtubridge.modbus import MAX_FRAME_BYTES, READ_HOLDING, pack_words
from rtubridge.modbus._handler import MAX_READ_REGISTERS, TABLE_READ_BY, Handler

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from rtubridge._site import Site
    from rtubridge._types import Json
    from rtubridge.console import _Desk
    from rtubridge.modbus.unit import Unit, Write

    Waiting = Generator[int, None, Json]

PROTOCOL_VERSION = const(1)
_STATE_NAMES = ("never seen", "online", "offline", "simulated")
_NO_COUNTS = counters.create(counters.LINE_NAMES)  # the console never asks for function 08
# Each command is the function of its name in one of these modules, which is loaded on first use.
_MODULES = (
    ("console._commands", ("hello", "status", "diag", "read", "get_settings", "capture")),
    ("console._actions", ("write", "force", "set_settings", "reset_settings", "probe", "restart")),
    ("console._declaration", ("declaration",)),
    ("console.energy", ("reset_energy",)),
    ("console._selftest", ("selftest",)),
)


def run(desk: "_Desk", request: "Json") -> "Waiting":
    name = str(request.get("command"))
    for module, names in _MODULES:
        if name in names:
            if "rtubridge." + module not in sys.modules:
                yield from desk.quiet_moment()  # an import is one long step
            reply = getattr(loader.load(module), name)(desk, request)
            return reply if isinstance(reply, dict) else (yield from reply)
    known = ", ".join(", ".join(names) for _, names in _MODULES)
    raise Refusal("unknown_command", "the commands are " + known)


def hello(desk: "_Desk", request: "Json") -> "Json":
    return {"product": "rtubridge", "protocol": PROTOCOL_VERSION, "version": VERSION}


def status(desk: "_Desk", request: "Json") -> "Json":
    reply = desk.status()
    reply["modbus"] = desk.site.settings["modbus"]
    reply["device_line"] = desk.site.settings["device_line"]
    reply["units"] = map(_describe, desk.site.in_order())
    return reply


def diag(desk: "_Desk", request: "Json") -> "Json":
    clear = request.get("clear") is True
    site, reply = desk.site, desk.counters(clear)
    line, exchange = reply["device_line"], site.exchange
    line["requests"] = site.device_line.frames_sent
    line["bytes"] = exchange.bytes_heard if exchange else 0
    line["unasked_bytes"] = exchange.unasked_bytes if exchange else 0
    if clear and exchange:
        site.device_line.frames_sent = exchange.bytes_heard = exchange.unasked_bytes = 0
    names = counters.UNIT_NAMES.split()
    reply["units"] = (_count(site, unit, names, clear) for unit in site.in_order())
    return reply


def read(desk: "_Desk", request: "Json") -> "Json":
    site = desk.site
    unit, table = unit_of(site, request), table_of(request)
    count = integer(request, "count", 1, MAX_READ_REGISTERS)
    address = integer(request, "address", 0, 0xFFFF)
    function = TABLE_READ_BY.index(table)
    reply, outcome = ask(site, bytes((unit.address, function)) + pack_words([address, count]))
    if outcome:
        return {"exception": outcome, "data": None}
    if site.poller:
        site.poller._glance(unit, table, address, count)
    if function < READ_HOLDING:
        bits = [reply[3 + index // 8] >> index % 8 & 1 for index in range(count)]
        return {"exception": 0, "data": pack_words(bits)}
    return {"exception": 0, "data": bytes(reply[3 : 3 + 2 * count])}


def get_settings(desk: "_Desk", request: "Json") -> "Json":
    reply: Json = {"settings": _without_password(desk.site.settings)}
    if desk.site.remainder:
        reply["stored"] = _without_password(desk.site.remainder["stored"])
        reply["left_out"] = desk.site.remainder["left_out"]
    return reply


def capture(desk: "_Desk", request: "Json") -> "Json":
    if request.get("listen_only") is True:
        desk.site.need_poller().listen_only(line_of(desk.site, request))
    else:
        desk.site.need_poller().listen_only(None)
    desk.capture._notes_turns = request.get("units") is True
    records, lost, began = desk.capture.collect()
    return {"records": records, "lost": lost, "began": began, "now_us": ticks_us() & 0x3FFFFFFF}


def ask(site: "Site", message: bytes) -> "tuple[bytearray, int | Write]":
    """Returns the reply, and its exception code or 0, or else the write that it waits for."""
    handler = Handler(site.units, _NO_COUNTS, learns=False)
    handler.write_timeout_ms = site.settings["modbus"]["write_timeout_ms"]
    reply = bytearray(MAX_FRAME_BYTES)
    outcome = handler.handle(bytearray(message + bytes(2)), len(message), reply)
    if isinstance(outcome, int):
        outcome = reply[2] if reply[1] & 0x80 else 0
    return reply, outcome


def _describe(unit: "Unit") -> "Json":
    age_s = unit.age_s()
    return {
        "unit": unit.address,
        "name": unit.options.get("name"),
        "driver": unit.options["driver"],
        "simulated": unit.options["simulated"],
        "state": _STATE_NAMES[unit.state],
        "age_s": None if age_s == 0xFFFF else age_s,
        "forced": len(unit.image.forces),
        "fault": unit.fault or None,
    }


def _count(site: "Site", unit: "Unit", names: "list[str]", clear: bool) -> "Json":
    counts: Json = dict(zip(names, unit.counts))
    counts["unit"] = unit.address
    if site.poller:
        counts.update(site.poller._facts(unit.address))
    if clear:
        counters.clear(unit.counts)
    return counts
