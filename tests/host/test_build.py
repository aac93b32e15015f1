"""What the installer builds: that it fits a board twice, and that MicroPython can import it."""

import ast
import json
import os
import re
import shutil
import subprocess
from pathlib import Path, PurePosixPath

import pytest

from host_support import ROOT
from littlefs_flash import BLOCK_BYTES, Flash
from rtubridge_host.installer import _short_names, boards, build, name_scopes
from rtubridge_host.sources import package_files
from rtubridge_host.virtual.board import micropython_command

SMALLEST_FLASH_BYTES = 848 * 1024  # what MicroPython leaves for files on a Pico W
SPARE_BYTES = 96 * 1024  # for settings, plug-ins, and files that are being replaced
needs_micropython = pytest.mark.skipif(not micropython_command(), reason="needs MicroPython")


@pytest.fixture(scope="module")
def built():
    return build.build(boards.load("pico"))


def on_micropython(folder, code):
    done = subprocess.run(
        [*micropython_command(), "-c", code],
        env=os.environ | {"MICROPYPATH": str(Path(folder).resolve())},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.splitlines()


def test_two_versions_fit_the_smallest_flash(built):
    flash = Flash(blocks=(SMALLEST_FLASH_BYTES - SPARE_BYTES) // BLOCK_BYTES)
    wanted = {
        f"{s}/{name}": data for s in build.SLOTS for name, data in built._slot_files().items()
    }
    wanted |= {build.LAUNCHER: built.launcher, **built.entry_points}
    with flash.mounted() as files:
        for folder in sorted({each for path in wanted for each in PurePosixPath(path).parents})[1:]:
            files.mkdir(str(folder))
        for path, data in wanted.items():
            with files.open(path, "wb") as file:
                file.write(data)
        assert {path: files.stat(path)[6] for path in wanted} == {
            path: len(data) for path, data in wanted.items()
        }


@needs_micropython
@pytest.mark.parametrize("stage", ["pass", "loader._end_start()"])
def test_packed_modules_and_loose_files_are_one_package(built, stage):
    build.write_tree(built, None, Path("tree"))
    package = Path("tree", build.SLOTS[0], "rtubridge")
    shutil.copy(ROOT / "firmware/rtubridge/native.py", package)  # the built one is for a Pico
    (package / "drivers/mine").mkdir(parents=True)
    (package / "drivers/mine/options.py").write_text("WHOSE = 'mine'")
    assert not (package / "drivers/ups").exists()
    said = on_micropython(
        package.parent,
        f"""
import os
from rtubridge import loader
{stage}
print(loader.load("drivers.mine.options").WHOSE)
print(loader.load("drivers.ups.options").__name__)
print({{"ups", "mine"}} <= set(os.listdir(loader.load("drivers").__path__)))
try:
    loader.load("drivers.absent")
except ImportError:
    print("absent")
""",
    )
    assert said == ["mine", "rtubridge.drivers.ups.options", "True", "absent"]


def test_a_folder_built_again_keeps_nothing_of_the_last_build(built):
    build.write_tree(built, None, Path("tree"))
    stale = Path("tree", build.SLOTS[0], "rtubridge/drivers/gone/layout.json")
    stale.parent.mkdir(parents=True)
    stale.write_text("[]")
    build.write_tree(built, None, Path("tree"))
    assert not stale.parent.exists()


@needs_micropython
def test_only_names_that_nothing_else_can_ask_for_are_shortened():
    sources = {"a.py": Path("a.py"), "b.py": Path("b.py")}
    Path("a.py").write_text(
        "_alone = 1\n_imported = 2\n_by_text = 3\ndef total(): return _alone + _imported + _by_text"
    )
    Path("b.py").write_text(
        "import a\nfrom a import _imported\n_own = 10\n"
        "print(a.total(), _imported, getattr(a, '_by_text'), _own)"
    )
    compiled = {name: build._compile(path, name, "armv6m") for name, path in sources.items()}
    _short_names.shorten(compiled, sources, {"a.py"})
    assert b"_alone" not in compiled["a.py"] and b"_own" in compiled["b.py"]
    Path("out").mkdir()
    for name, code in compiled.items():
        Path("out", name).with_suffix(".mpy").write_bytes(code)
    assert on_micropython("out", "import b") == ["6 2 3 10"]


@needs_micropython
def test_names_that_meet_in_an_object_or_a_module_get_different_stand_ins():
    texts = {
        "_base.py": """
class Base:
    set_from_outside = 0
    def __init__(self, first_arg, by_keyword=0):
        self.base_value = first_arg + by_keyword
    def all_values(self):
        return [self.base_value, self.set_from_outside] + self.more_values()
""",
        "_child.py": """
from _base import Base
class Child(Base):
    def more_values(self):
        self.child_value = 4
        return [self.child_value, self.base_value, min(5, 6), [6].count(6)]
    def count(self, min): pass
""",
        "api.py": """
from _child import Child
def public_name(public_arg):
    child = Child(1, by_keyword=public_arg)
    child.set_from_outside = 3
    return child.all_values()
""",
    }
    sources = {name: Path(name) for name in texts}
    for name, text in texts.items():
        Path(name).write_text(text)
    compiled = {name: build._compile(path, name, "armv6m") for name, path in sources.items()}
    _short_names.shorten(compiled, sources, set(texts))
    assert not re.search(rb"_value|first_arg|outside", b"".join(compiled.values()))
    Path("out").mkdir()
    for name, code in compiled.items():
        Path("out", name).with_suffix(".mpy").write_bytes(code)
    program = "import api; print(api.public_name(public_arg=1))"
    assert on_micropython("out", program) == ["[2, 3, 4, 2, 5, 1]"]


def test_every_name_that_a_release_offered_keeps_its_spelling_on_a_board():
    surface = json.loads((ROOT / "tests/fixtures/surface-1.0.0.json").read_text())["callables"]
    trees = {name: ast.parse(path.read_text()) for name, path in package_files().items()}
    internal = name_scopes.internal(trees, [])
    offered = {
        name
        for key, parameters in surface.items()
        if key.startswith("rtubridge.")
        for name in (*key.partition(":")[2].split("."), *(each[0] for each in parameters))
    }
    assert len(offered) > 200 and len(internal) > 1000 and not offered & internal
