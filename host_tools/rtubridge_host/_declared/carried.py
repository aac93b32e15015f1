"""Takes up the driver files that a board carries, so that its folder is not needed.

They are checked and compiled like any other file. Nothing that a board sends is run.
"""

import contextlib
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from rtubridge import drivers
from rtubridge_host._declared import catalogue
from rtubridge_host.errors import BadInput, Failure

if TYPE_CHECKING:
    from rtubridge_host.link import Link

_MAX_PIECES = 256
_MAX_UNITS = 40
_adopted: set[Path] = set()


def on_board(name: str) -> str:
    """Where the file is, within the firmware's folder."""
    return f"rtubridge/drivers/{name}/{catalogue.CARRIED_FILE}"


def files(without: Collection[str] = ()) -> dict[str, Path]:
    """Those that a board should carry, by path. The host always has the shipped ones."""
    paths = {
        on_board(name): catalogue.compiled(name) / "drivers" / name / catalogue.CARRIED_FILE
        for name in catalogue.names()
        if name not in without
    }
    return {target: path for target, path in paths.items() if path.exists()}


def fetch(link: "Link", name: str) -> bytes | None:
    """None if the board has no such file."""
    data = b""
    for _ in range(_MAX_PIECES):
        reply = link.ask("declaration", driver=name, offset=len(data))
        if reply.get("data") is None:
            return None
        try:
            data += bytes.fromhex(reply["data"])
        except (TypeError, ValueError):
            break
        if not reply.get("more"):
            return data
    raise Failure(f"the board sent a damaged copy of {name}.toml. Try again.")


def drivers_of(tables: object) -> set[str]:
    """Those that may be files, among what these [[device]] tables or units name."""
    listed = tables[:_MAX_UNITS] if isinstance(tables, list) else []
    names = {str(each.get("driver")).strip().lower() for each in listed if isinstance(each, dict)}
    return set(filter(_may_be_file, names - {"none"}))


def learn(link: "Link", names: Iterable[str]) -> None:
    """What a board serves is described by its own file, even if the one here has moved on."""
    for name in sorted(names):
        try:
            data = fetch(link, name)
        except Failure:
            continue  # release 1.0.0 carries none, and a board that is gone will soon be missed
        here = catalogue.file_of(name)
        if data is None or (here and here.read_bytes() == data):
            continue
        before = None
        with contextlib.suppress(BadInput):
            before = catalogue.declaration(name) if here else None
        try:
            _adopt(name, data)
        except Failure as problem:
            _warn(" ".join(problem.args))
            continue
        if here and _is_the_users(here) and repr(before) != repr(catalogue.declaration(name)):
            _warn(
                f"{here} is not the file that the board has, so the board's is used. "
                "`rtubridge flash` installs the new one."
            )


def seek(tables: object, port: str | None, timeout_s: float | None) -> None:
    """Asks a board, if there is one, for the drivers of these tables that are not here."""
    from rtubridge_host.link import Link

    if lacking := {name for name in drivers_of(tables) if not catalogue.file_of(name)}:
        with Link(port, timeout_s) as link:
            learn(link, lacking)


def keep(paths: Iterable[str], read: Callable[[str], bytes | None]) -> None:
    """Before an update: of the files at these paths on a board, keeps those not given anew."""
    release()
    for path in paths:
        name = path.rpartition("/")[0].rpartition("/")[2]
        if path.endswith("/" + on_board(name)) and _may_be_file(name):
            here = catalogue.file_of(name)
            if not (here and _is_the_users(here)) and (data := read(path)):
                _adopt(name, data)


def release() -> None:
    """Goes back to the files that are here."""
    while _adopted:
        path = _adopted.pop()
        if str(path.parent) in drivers.__path__:
            drivers.__path__.remove(str(path.parent))
        catalogue.forget(path.stem)


def _may_be_file(name: str) -> bool:
    return not catalogue.name_problem(name) and not catalogue.is_python(name)


def _is_the_users(path: Path) -> bool:
    return not catalogue.is_shipped(path) and path not in _adopted


def _adopt(name: str, data: bytes) -> None:
    path = catalogue.new_folder() / f"{name}.toml"
    path.write_bytes(data)
    drivers.__path__.insert(1, str(path.parent))
    catalogue.forget(name)
    try:
        catalogue.declaration(name)
    except BadInput as problem:
        drivers.__path__.remove(str(path.parent))
        heading = problem.args[0].replace(str(path), f"the board's {name}.toml")
        advice = "Upgrade rtubridge if the board's is newer, or flash it with a sound file."
        raise Failure(heading, *problem.args[1:], advice) from None
    _adopted.add(path)


def _warn(text: str) -> None:
    from rtubridge_host.terminal import warn

    warn(f"warning: {text}")
