"""Where the firmware's source is, in a checkout or an installed wheel, with any plug-in drivers."""

from collections.abc import Collection
from pathlib import Path

import rtubridge
from rtubridge import drivers, loader, models
from rtubridge_host import simulators
from rtubridge_host._declared import catalogue
from rtubridge_host.errors import BadInput

_PACKAGE = Path(rtubridge.__file__).parent
_WHEEL_DATA = Path(__file__).parent / "data"
# boot.py, main.py and rtubridge_boot.py are here.
LAUNCHER_FOLDER = _WHEEL_DATA / "firmware" if _WHEEL_DATA.is_dir() else _PACKAGE.parent
BOARDS_FOLDER = LAUNCHER_FOLDER.parent / "boards"
_DECLARED = "drivers/[!._]*.toml"
_PLUGGABLE = {"drivers": drivers, "models": models, "simulators": simulators}


def has_drivers(folder: Path) -> bool:
    return any(folder.glob(_DECLARED)) or any(folder.glob("drivers/*/options.py"))


def add_plugin(folder: Path) -> None:
    """Makes the drivers in a folder laid out as in the docs part of the firmware."""
    declared = sorted(folder.glob(_DECLARED))
    if not has_drivers(folder):
        raise BadInput(
            f"{folder} is not a plug-in: it has no drivers/NAME.toml or drivers/NAME/options.py"
        )
    for path in declared:
        if problem := catalogue.name_problem(path.stem):
            raise BadInput(f"{path}: {problem}.")
        if path.with_suffix("").is_dir():
            raise BadInput(f"{path} has a folder of the same name beside it. Rename one of them.")
    for name, package in _PLUGGABLE.items():
        part = folder.resolve() / name
        if part.is_dir() and str(part) not in package.__path__:
            package.__path__.append(str(part))
    for path in [*declared, *folder.glob("drivers/*/")]:
        if path.stem in catalogue.loaded():
            catalogue.forget(path.stem)  # this one may take its place
    for source in [*folder.glob("drivers/*/options.py"), *folder.glob("drivers/*/registers.py")]:
        try:
            loader.load(f"drivers.{source.parent.name}.{source.stem}")
        except Exception as error:  # it is the user's code, and may raise anything
            raise BadInput(f"{source} cannot be loaded: {type(error).__name__}: {error}") from None


def package_files(without: Collection[str] = ()) -> dict[str, Path]:
    """Each module's source, by its path on a board. `without` names driver files."""
    roots = [("rtubridge", _PACKAGE)]
    declared = [name for name in catalogue.names() if name not in without]
    for name in ("drivers", "models"):
        roots += [(f"rtubridge/{name}", Path(path)) for path in _PLUGGABLE[name].__path__[1:]]
        roots += [(f"rtubridge/{name}", catalogue.compiled(each) / name) for each in declared]
    files: dict[str, Path] = {}
    for target, root in roots:
        for source in sorted(root.rglob("*.py")):
            if not source.match("drivers/*/diagnosis.py"):  # which only the host runs
                files.setdefault(f"{target}/{source.relative_to(root).as_posix()}", source)
    return files
