"""Finds a driver's `Layout`: ready-made if the installer left one, else boiled down from its map.

Importing a map takes a Pico a quarter of a second, and leaves its heap full of holes.
"""

import io
import json
from array import array
from binascii import hexlify, unhexlify

from rtubridge import loader
from rtubridge.modbus.image import Layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TextIO

FILE = "layout.json"  # in the driver's folder


def find(driver: str, with_missing: bool = False) -> Layout:
    """A unit has no use for `Layout.missing`, so it is not kept unless it is asked for."""
    path = loader._borrow("drivers." + driver, driver).__path__
    try:
        with open((path if isinstance(path, str) else path[0]) + "/" + FILE) as file:
            return _read(file, with_missing)
    except (OSError, ValueError):
        return from_map(driver)


def from_map(driver: str) -> Layout:
    layout: Layout = loader._borrow("drivers." + driver + ".registers").MAP.layout()
    loader.unload_configuring_modules()  # the board has room for one map at a time
    return layout


def encode(layout: Layout) -> str:
    """As lines of JSON, since a heap that has been in use has no room for it in one piece."""
    rest = [layout.settings, list(layout._wide.items()), layout._used, layout._joined]
    parts = (
        [layout.functions, list(layout.areas)] + rest,
        hexlify(layout.blank).decode(),
        " ".join(layout.slots),
        list(layout.slots.values()),
        list(layout.allowed.items()),
        layout._fixed,
        [layout.gaps_read_zero, layout.missing],
    )
    return "".join(json.dumps(part) + "\n" for part in parts)


def decode(text: str) -> Layout:
    return _read(io.StringIO(text), True)


def _read(file: "TextIO", with_missing: bool) -> Layout:
    def part() -> "Any":
        return json.loads(file.readline())

    functions, areas, settings, wide, used, joined = part()
    layout = Layout(tuple(functions), array("H", areas), bytearray(unhexlify(part())))
    layout.slots = dict(zip(loader._intern(part()), part()))
    layout.allowed = {address: tuple(rule) for address, rule in part()}
    layout.settings, layout._wide, layout._fixed = settings, dict(wide), part()
    layout._used, layout._joined = used, joined
    # What an earlier release encoded ends before this line.
    layout.gaps_read_zero, missing = json.loads(file.readline() or '[true, ""]')
    if with_missing:
        layout.missing = missing
    return layout
