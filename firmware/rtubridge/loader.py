"""Imports by name, and every trick that saves the board RAM.

A module is unloaded for the purpose that it was loaded for, whatever its name. One that is still in
use lives on through its users.
"""

import gc
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rtubridge._pack import Pack
    from rtubridge.modbus.image import Layout

_PACK_FILE = "modules.pack"  # in the package's folder
_RESERVE_BYTES = 48_000
_LEAST_GARBAGE_BYTES = 3000
_BUILT_INS = ("array", "binascii", "io", "json", "machine", "os", "select", "struct", "time")
_CONFIGURING = ""
_POLLING = "the device line"  # a purpose that is no driver's name
_ON_BOARD = sys.implementation.name == "micropython"
_purposes: "dict[str, str]" = {}  # module: the driver that it was loaded for, or _CONFIGURING
_packs: "list[Pack]" = []
_gc: "Any" = gc


def load(name: str) -> "Any":
    """Nested imports can fill a Pico's stack, which MicroPython reports as a missing module.

    That one is then loaded from here, where there is room, before the next try.
    """
    wanted = ["rtubridge." + name]
    while wanted:
        try:
            __import__(wanted[-1])
            wanted.pop()
        except ImportError as error:
            missing = str(error).partition("no module named ")[2].strip("'")
            if not missing.startswith("rtubridge.") or missing in wanted:
                raise
            wanted.append(missing)
    return sys.modules["rtubridge." + name]


def _borrow(name: str, purpose: str = _CONFIGURING) -> "Any":
    """Loads a module until `purpose` is over, and likewise all that it is the first to import."""
    if _ON_BOARD and _gc.threshold() > 0:
        pack_heap(True)
    if not _ON_BOARD or "rtubridge." + name in sys.modules:
        return load(name)
    before = set(sys.modules)
    try:
        return load(name)
    finally:
        for module in sys.modules:
            if module not in before and module.startswith("rtubridge."):
                _purposes[module] = purpose


def unload_configuring_modules() -> None:
    _unload(_CONFIGURING)


def unload_other_drivers(kept: "list[str]") -> None:
    """And their models, and whatever was borrowed for another purpose that is not `kept`."""
    for purpose in set(_purposes.values()):
        if purpose != _CONFIGURING and purpose not in kept:
            _unload(purpose)


def _unload(purpose: str) -> None:
    # Backwards, so that a package goes after its modules. It stays for any that stay.
    for name in sorted((name for name in _purposes if _purposes[name] == purpose), reverse=True):
        module = sys.modules[name]
        if hasattr(module, "__path__") and any(each.startswith(name + ".") for each in sys.modules):
            continue
        del _purposes[name]
        _forget(name)


def _forget(name: str) -> None:
    package, _, leaf = name.rpartition(".")
    del sys.modules[name]
    delattr(sys.modules[package], leaf)


def _open_pack() -> None:
    """An installed package is mostly one file. The source has none."""
    package: Any = sys.modules["rtubridge"]
    try:
        path = package.__path__ + "/" + _PACK_FILE
        file = open(path, "rb")
    except (OSError, TypeError):
        return
    remember_built_ins()
    _packs.append(load("_pack").Pack(path, file))
    _packs[0].take_place_of(package)


def _end_start() -> None:
    """Gives back what made the start quick, and what the image's own start has left."""
    for pack in _packs:
        pack.rest()
    sys.modules.pop("rp2", None)


def remember_built_ins() -> None:
    """MicroPython searches the flash at every import of one of these, for 10 ms each time."""
    path = sys.path[:]
    sys.path.clear()
    try:
        for name in _BUILT_INS:
            sys.modules[name] = __import__(name)
    finally:
        sys.path.extend(path)


def pack_heap(packing: bool) -> None:
    """Collects often while things are built to last, or they would lie all over the heap.

    MicroPython moves nothing, so the fuller the heap, the sooner the holes must be filled.
    """
    if _ON_BOARD:
        spare_bytes = (_gc.mem_free() - _RESERVE_BYTES) // 2
        _gc.threshold(max(_LEAST_GARBAGE_BYTES, spare_bytes) if packing else -1)


def require_room(spare_bytes: int) -> None:
    """Raises MemoryError unless the heap has this much free."""
    if _ON_BOARD:
        gc.collect()
        if _gc.mem_free() < spare_bytes:
            raise MemoryError


def _intern(names: str) -> "list[str]":
    """The words of `names`, each as the one copy that a driver's and a model's code share."""
    for name in names.split():
        hasattr(names, name)  # MicroPython keeps for good every name that it is asked to look up
    return names.split()


def _shed(layout: "Layout", keep_names: bool) -> None:
    """Drops what only the building of units needs."""
    layout.blank = bytearray()
    layout._fixed = ""
    if not keep_names:
        layout.slots = {}


def _refill(layout: "Layout", whole: "Layout") -> None:
    """Undoes `_shed`, so that a new unit can share the layout of those that are running."""
    layout.blank = whole.blank
    layout.slots = layout.slots or whole.slots
