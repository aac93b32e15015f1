"""Compiles the firmware into the files that a board holds."""

import json
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import mpy_cross

from rtubridge import VERSION, drivers, layouts, store
from rtubridge._net import options as network
from rtubridge.settings import installed_drivers
from rtubridge_host import sources
from rtubridge_host._declared import carried, catalogue
from rtubridge_host.errors import BadInput, Failure
from rtubridge_host.installer import _packing, _short_names
from rtubridge_host.link import Json

STATE_FILE = "rtubridge-boot.json"
LAUNCHER = "rtubridge_boot.mpy"
SLOTS = ("rtubridge-a", "rtubridge-b")
_TYPES = "rtubridge/_types.py"
_FORWARDER = b"Not for a board."  # how the docstring of a module that only keeps old names ends
_ESP32_ONLY = ("rtubridge/_net/", "rtubridge/_esp32_")
_NETWORK_SETTINGS = ("rtubridge/_net/__init__.py", "rtubridge/_net/options.py")
_TYPE_CHECKING = re.compile(rb"^(if |)TYPE_CHECKING(?: = False)?", re.MULTILINE)
_MPY_VERSION = (6, 3)
# Before it, viper writes out of bounds (1.26 and 1.27) or crashes a RISC-V chip (1.24 and 1.25).
_OLDEST_COMPILER = (1, 28)


@dataclass
class Build:
    board: Json
    package: dict[str, bytes]  # by path within a slot
    launcher: bytes
    entry_points: dict[str, bytes]  # boot.py and main.py
    _packed: frozenset[str] = frozenset()  # which of the package go to the board as one file

    def _slot_files(self) -> dict[str, bytes]:
        files = {name: data for name, data in self.package.items() if name not in self._packed}
        if self._packed:
            files[_packing.PATH] = _packing.packed({n: self.package[n] for n in self._packed})
        return files

    def release(self, slot: str) -> Json:
        """How the state file names this build."""
        return {"path": slot, "version": VERSION, "board": self.board}


def build(board: Json) -> Build:
    _check_compiler()
    modules = _modules(board["chip"])
    compiled = {name: _compile(source, name, board["arch"]) for name, source in modules.items()}
    ours = {name for name, source in modules.items() if source.is_relative_to(sources._PACKAGE)}
    folder = sources.LAUNCHER_FOLDER
    # A program at the board's prompt starts the package through these two.
    callers = folder / "rtubridge_boot.py", modules["rtubridge/loader.py"]
    _short_names.shorten(compiled, modules, ours, callers)
    package = {name.removesuffix(".py") + ".mpy": code for name, code in compiled.items()}
    for driver in installed_drivers():
        package[f"rtubridge/drivers/{driver}/{layouts.FILE}"] = _layout(driver)
    packed = frozenset(name for name in package if not _is_the_users(name)) - _packing.OUTSIDE
    package |= {name: path.read_bytes() for name, path in carried.files().items()}
    package[f"rtubridge/{store._SEAL}"] = b""
    launcher = _compile(folder / "rtubridge_boot.py", "rtubridge_boot.py", board["arch"])
    entry_points = {name: (folder / name).read_bytes() for name in ("boot.py", "main.py")}
    return Build(board, package, launcher, entry_points, packed)


def write_tree(built: Build, settings: Json | None, folder: Path) -> int:
    """Leaves what plain `mpremote cp -r` installs, and returns how many files that is."""
    files = {f"{SLOTS[0]}/{name}": data for name, data in built._slot_files().items()}
    files |= {LAUNCHER: built.launcher, **built.entry_points}
    files[STATE_FILE] = json.dumps({"active": built.release(SLOTS[0])}).encode()
    if settings:
        if unfit := network.unfit(settings, built.board["chip"]):
            raise BadInput(unfit)
        files[store.FILE] = json.dumps(settings).encode()  # a board's last good copy stays
    if folder.is_dir() and any(folder.iterdir()) and not (folder / STATE_FILE).exists():
        raise BadInput(f"{folder} holds other files. Name a new or empty folder.")
    shutil.rmtree(folder / SLOTS[0], ignore_errors=True)
    for stale in (folder / store.FILE, folder / store.BACKUP):
        stale.unlink(missing_ok=True)
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return len(files)


def _modules(chip: str) -> dict[str, Path]:
    """Those that this chip can come to load. Every other file would slow its search for them."""
    files = sources.package_files()
    has_plugin = any(any(Path(folder).glob("*/options.py")) for folder in drivers.__path__[1:])

    def is_needed(name: str, source: Path) -> bool:
        if name.startswith(_ESP32_ONLY) and name not in _NETWORK_SETTINGS:
            return chip.startswith("esp")
        # A plug-in in Python may still use a name that has moved.
        return name != _TYPES and (has_plugin or _FORWARDER not in source.read_bytes())

    return {name: source for name, source in files.items() if is_needed(name, source)}


def _is_the_users(path: str) -> bool:
    """A plug-in's files stay apart, so that a change to one is quick to install."""
    _, kind, name, *_ = (*Path(path).with_suffix("").parts, "")
    if kind not in ("drivers", "models") or name.startswith("_"):
        return False
    if declared := catalogue.file_of(name):
        return not catalogue.is_shipped(declared)
    return not any(
        (sources._PACKAGE / kind / name).with_suffix(end).exists() for end in ("", ".py")
    )


def _check_compiler() -> None:
    remedy = 'Install a right one: pip install --upgrade "mpy-cross>=1.28,<1.30"'
    try:
        said = mpy_cross.run("--version", stdout=subprocess.PIPE, text=True).communicate()[0]
    except OSError as error:
        raise Failure(f"mpy-cross does not run here: {error.strerror}. {remedy}") from None
    found = re.search(r"MicroPython v((\d+)\.(\d+)\S*) .* mpy v(\d+)\.(\d+)", said)
    if not found:
        raise Failure(f"mpy-cross does not give its version ({said.strip()[:80]!r}). {remedy}")
    numbers = tuple(map(int, found.groups()[1:]))
    is_preview = numbers[:2] == _OLDEST_COMPILER and "preview" in found[1]
    if numbers[:2] < _OLDEST_COMPILER or is_preview:
        raise Failure(f"mpy-cross {found[1]} is too old: it miscompiles viper code. {remedy}")
    if numbers[2:] != _MPY_VERSION:
        raise Failure(f"mpy-cross {found[1]} writes files that the boards cannot load. {remedy}")


def _layout(driver: str) -> bytes:
    try:
        return layouts.encode(layouts.from_map(driver)).encode()
    except Exception as error:  # a plug-in's map may raise anything
        raise Failure(f"the register map of {driver} is broken: {error!r}") from None


def _compile(source: Path, name: str, arch: str) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "module.mpy")
        # Tracebacks give the module's name, which the board holds anyway, in place of its path.
        module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        arguments = [f"-march={arch}", "-s", module, "-o", str(output), str(source)]
        if source.is_relative_to(sources._PACKAGE):  # a plug-in keeps its asserts and line numbers
            lean = Path(scratch, "lean.py")
            # Line numbers, and the names in code that never runs, would take a tenth of the RAM.
            lean.write_bytes(_TYPE_CHECKING.sub(rb"\1False", source.read_bytes()))
            arguments[-1:] = ["-O3", str(lean)]
        compiler = mpy_cross.run(*arguments, stderr=subprocess.PIPE, text=True)
        complaint = compiler.communicate()[1]
        if compiler.returncode:
            raise Failure(f"{source} does not compile: {' '.join(complaint.split())}")
        return output.read_bytes()
