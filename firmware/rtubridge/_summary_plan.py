"""A summary unit's settings, and where its values come from. Needed only while configuring."""

from array import array
from binascii import unhexlify

from rtubridge import _SUMMARY, counters, layouts
from rtubridge.modbus import (
    HOLDING,
    INPUT,
    LOCAL,
    READ_HOLDING,
    READ_INPUT,
    STATUS_ADDRESS,
    WRITE_ONLY,
)
from rtubridge.modbus.image import (
    LOW_WORD_FIRST,
    SIGNED,
    Layout,
    _is_float,
    _offset_of,
    _slot,
    _words_of,
)
from rtubridge.modbus.unit import Unit
from rtubridge.options import Option, _same_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from rtubridge._summary import Summary
    from rtubridge._types import DeviceOptions
    from rtubridge.modbus.unit import Write
    from rtubridge.options import Problem

    Value = tuple[int, str, int]  # unit, name, slot

MAX_REGISTERS = 250
_STATUS_BYTES = 48
_STATUS_NAMES = ("state age " + counters.UNIT_NAMES + " simulated forced").split()


class _Values(Option):
    def parse(self, value: object) -> "list[str]":
        values = [value] if isinstance(value, str) else value
        if not (isinstance(values, list) and 0 < len(values) <= MAX_REGISTERS):
            raise ValueError('must be a list of 1 to %d values, as ["17.pac"]' % MAX_REGISTERS)
        if not all(isinstance(each, str) and "." in each and len(each) < 120 for each in values):
            raise ValueError('must name each value by its unit, as "17.pac", or as "*.pac" for all')
        return [each.strip() for each in values]


TITLE = "Values of other units side by side, so that one request reads a site"
OPTIONS = {
    "values": _Values(
        "what it gathers; * is every unit that has it", None, '["*.link_state", "17.pac"]'
    )
}
REQUIRED_IF_REAL = {"values": 'is required: what it gathers, as ["17.pac", "*.link_state"]'}


def expand(
    devices: "list[DeviceOptions]",
    problems: "list[Problem]",
    missing: "dict[tuple[str, str], bytes] | None" = None,
) -> "dict[int, list[Value]]":
    """Each summary's values in the order that they are served, by its unit.

    `missing` is given the registers by which a value says "not available", by driver and name.
    """
    sources = [each for each in devices if each["driver"] != _SUMMARY]
    summaries = [each for each in devices if each["driver"] == _SUMMARY]
    wanted = {_split(entry)[1] for each in summaries for entry in each["values"]}
    slots: dict[str, dict[str, int]] = {}
    for driver in {each["driver"] for each in sources}:  # the board has room for one at a time
        slots[driver] = _wanted_slots(driver, wanted, {} if missing is None else missing)
    plans = {}
    for summary in summaries:
        key = "device[%d].values" % (devices.index(summary) + 1)
        values: list[Value] = []
        for entry in summary["values"]:
            which, name = _split(entry)
            chosen = [each for each in sources if _is_meant(each, which)]
            having = [each for each in chosen if name in slots[each["driver"]]]
            if not having:
                problems.append(_not_found(key, entry, chosen))
            if len(values) <= MAX_REGISTERS:
                values += [(each["unit"], name, slots[each["driver"]][name]) for each in having]
        if sum(_words_of(slot) for _, _, slot in values) > MAX_REGISTERS:
            message = "need more than the %d registers of a summary; use two" % MAX_REGISTERS
            problems.append((key, None, message, ()))
        plans[summary["unit"]] = values
    return plans


def build(
    devices: "list[DeviceOptions]",
    units: "dict[int, Unit]",
    submit: "Callable[[Write], None]",
    make: "type[Summary]",
) -> "list[Summary]":
    """`units` holds all the others."""
    missing: dict[tuple[str, str], bytes] = {}
    plans = expand(devices, [], missing)
    patterns = [b""] + list(set(missing.values()))
    summaries = []
    for device in devices:
        if device["driver"] == _SUMMARY:
            rows: dict[int, list[int]] = {}
            size = 0
            for number, name, slot in plans[device["unit"]]:
                flags = bool(slot & SIGNED), bool(slot & LOW_WORD_FIRST), _is_float(slot)
                table, address = _place(units[number].image.layout, _offset_of(slot))
                pattern = patterns.index(missing.get((units[number].options["driver"], name), b""))
                row = pattern << 8 | table, address, _slot(size, _words_of(slot), *flags)
                rows.setdefault(number, []).extend(row)
                size += 2 * _words_of(slot)
            unit = Unit(device, _layout(size), submit)
            unit.image.layout.blank = bytearray()
            summaries.append(make(unit, [(units[n], array("I", rows[n])) for n in rows], patterns))
    return summaries


def _split(entry: str) -> "tuple[str, str]":
    which, _, name = entry.rpartition(".")
    return which.strip(), name.strip().lower()


def _is_meant(device: "DeviceOptions", which: str) -> bool:
    return which in ("*", str(device["unit"])) or _same_name(which, device.get("name", "*"))


def _not_found(key: str, entry: str, chosen: "list[DeviceOptions]") -> "Problem":
    which = _split(entry)[0]
    if not chosen:
        return key, entry, "names no device of these settings", ()
    drivers = {each["driver"] for each in chosen}
    names = {name for driver in drivers for name in _slots(layouts.find(driver))}
    message = "is not a value that %s has" % ("any unit" if which == "*" else "unit " + which)
    return key, entry, message, [which + "." + name for name in names]


def _wanted_slots(
    driver: str, wanted: "set[str]", missing: "dict[tuple[str, str], bytes]"
) -> "dict[str, int]":
    layout = layouts.find(driver, True)
    for entry in layout.missing.split():
        name, digits = entry.split("=")
        if name in wanted:
            missing[driver, name] = unhexlify(digits)
    return {name: slot for name, slot in _slots(layout).items() if name in wanted}


def _slots(layout: Layout) -> "dict[str, int]":
    """Of all that a master can read."""
    slots = dict(layout.slots)
    for entry in layout._fixed.split():
        name, slot = entry.split("=")
        slots[name] = int(slot)
    for index, name in enumerate(_STATUS_NAMES):
        slots["link_" + name] = _slot(2 * index, 1, False, False, False)
    return {name: slot for name, slot in slots.items() if _place(layout, _offset_of(slot))[0]}


def _place(layout: Layout, offset: int) -> "tuple[int, int]":
    """The tables and the address of a byte offset."""
    areas = layout.areas
    for row in range(0, len(areas) - 1, 4):
        tables, first, last, start = areas[row], areas[row + 1], areas[row + 2], areas[row + 3]
        if 0 <= offset - start <= 2 * (last - first):
            return tables & ~(LOCAL | WRITE_ONLY), first + (offset - start) // 2
    return 0, 0


def _layout(size: int) -> Layout:
    tables = HOLDING | INPUT
    status = [tables | LOCAL, STATUS_ADDRESS, STATUS_ADDRESS + _STATUS_BYTES // 2 - 1, 0]
    areas = array("H", status + [tables, 0, size // 2 - 1, _STATUS_BYTES, 0])
    return Layout((READ_HOLDING, READ_INPUT), areas, bytearray(_STATUS_BYTES + size))
