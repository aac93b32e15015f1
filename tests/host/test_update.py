"""The installer's own code, and the launcher's reading of what it leaves, on real littlefs."""

import builtins
import gc
import hashlib
import json
import sys

import pytest
from mpremote.transport import Transport

import rtubridge_boot
from littlefs_flash import Flash
from rtubridge import store
from rtubridge_host.errors import Failure
from rtubridge_host.fakes import machine
from rtubridge_host.installer import update
from rtubridge_host.installer.build import LAUNCHER, STATE_FILE, Build
from rtubridge_host.installer.remote import Remote


@pytest.fixture(autouse=True)
def micropythons_gc(monkeypatch):
    monkeypatch.setattr(gc, "mem_alloc", lambda: 0, raising=False)


class Repl(Transport):
    """Runs what the installer sends under CPython, with the flash for a file system."""

    def __init__(self, files, damaged=None):
        self.files, self.damaged = files, damaged
        files.ilistdir = lambda folder: [
            (name, files.stat(f"{folder}/{name}")[0]) for name in files.listdir(folder)
        ]
        modules = {"os": files, "hashlib": hashlib, "sys": sys}
        self._printed = []
        own = {"open": files.open, "print": self._printed.append}
        own["__import__"] = lambda name, *_: modules.get(name)
        self._globals = {"__builtins__": vars(builtins) | own}

    def exec_raw(self, code, timeout):
        self._printed.clear()
        exec(code, self._globals)
        return "".join(self._printed).encode(), b""

    def fs_readfile(self, path):
        return read(self.files, path)

    def fs_writefile(self, path, data, chunk_size):
        with self.files.open(path, "wb") as file:
            file.write(data[1:] if self.damaged and self.damaged in path else data)


def read(files, path):
    with files.open(path, "rb") as file:
        return file.read()


def release(name):
    """Files both larger and smaller than what littlefs keeps inline."""
    text = name.encode()
    package = {"rtubridge/big.mpy": text * 5000, f"rtubridge/{name}/small.mpy": text}
    entry_points = {"boot.py": b"# rtubridge " + text, "main.py": b"# rtubridge " + text}
    return Build(rtubridge_boot.PICO | {"name": name}, package, text * 1500, entry_points)


def install(flash, name, settings=None, damaged=None, proven=True):
    with flash.mounted(rtubridge_boot) as files:
        remote = Remote(Repl(files, damaged), 1)
        remote.prepare()
        set_aside = update.install(remote, release(name), settings, lambda size: None)
        if proven:
            rtubridge_boot.Supervisor().confirm()
    return set_aside


def startable(flash):
    """The releases that the launcher would start and fall back on, each checked to be whole."""
    with flash.mounted(rtubridge_boot) as files:
        state = rtubridge_boot.Supervisor().state
        entries = [state[key] for key in ("active", "previous") if state.get(key)]
        for entry in entries:
            for path, data in release(entry["board"]["name"]).package.items():
                assert read(files, f"{entry['path']}/{path}") == data
        assert read(files, LAUNCHER) in [release(name).launcher for name in "ABC"]
        assert all(len(read(files, name)) == 13 for name in ("boot.py", "main.py"))
        return "".join(entry["board"]["name"] for entry in entries)


@pytest.mark.parametrize(("before", "stages"), [("A", "A CA"), ("AB", "BA B CB")])
def test_a_power_cut_at_any_write_of_an_update_leaves_the_old_or_the_new_whole(before, stages):
    flash = Flash()
    for name in before:
        install(flash, name, {"from": "before"})
    install(flash, "C", {"from": "C"})
    seen = []
    for survivor in flash.cuts():
        seen.append(startable(survivor))
        with survivor.mounted() as files:
            assert json.loads(read(files, store.FILE))["from"] in ("before", "C")
        if len(seen) % 20 == 0:
            install(survivor, "C")
            assert startable(survivor)[0] == "C"
    assert list(dict.fromkeys(seen)) == stages.split()


def test_a_version_that_never_proved_itself_is_the_one_overwritten():
    flash = Flash()
    install(flash, "A")
    install(flash, "B", proven=False)
    install(flash, "C")
    assert startable(flash) == "CA"


@pytest.mark.parametrize("state", [b"", b"[1]", b'{"active": 5, "previous": 6}'])
def test_a_damaged_state_file_does_not_stop_an_install(state):
    flash = Flash()
    with flash.mounted() as files, files.open(STATE_FILE, "wb") as file:
        file.write(state)
    install(flash, "A")
    assert startable(flash) == "A"


def test_a_slot_keeps_nothing_of_the_release_it_held():
    flash = Flash()
    for name in "ABC":
        install(flash, name)
    with flash.mounted() as files:
        assert sorted(files.listdir("rtubridge-a/rtubridge")) == ["C", "big.mpy"]


@pytest.mark.parametrize("damaged", ["big.mpy", "rtubridge_boot", STATE_FILE])
def test_a_file_that_arrives_damaged_is_never_switched_to(damaged):
    flash = Flash()
    install(flash, "A")
    with pytest.raises(Failure, match="did not arrive intact"):
        install(flash, "B", damaged=damaged)
    assert startable(flash) == "A"


def test_each_main_of_the_users_own_is_kept():
    flash = Flash()
    kept = []
    for text in (b"first", b"second"):
        with flash.mounted() as files, files.open("main.py", "wb") as file:
            file.write(text)
        kept += install(flash, "A")
    with flash.mounted() as files:
        assert [read(files, name) for name in kept] == [b"first", b"second"]


def test_the_settings_that_the_previous_version_served_are_kept_for_a_rollback():
    flash = Flash()
    install(flash, "A", {"for": "A"})
    install(flash, "B", {"for": "B"}, proven=False)
    install(flash, "C", {"for": "C"})
    with flash.mounted(rtubridge_boot) as files:
        assert json.loads(read(files, store.BACKUP)) == {"for": "A"}
        with files.open(store.BACKUP, "wb") as file:
            file.write(read(files, store.FILE))  # as C does, once it is kept
        with pytest.raises(machine.Reset):
            rtubridge_boot.Supervisor().roll_back("a test")
        assert json.loads(read(files, store.BACKUP)) == {"for": "A"}
    assert startable(flash) == "A"


def test_new_settings_leave_those_that_served_as_the_last_good_copy():
    flash = Flash()
    with flash.mounted() as files:
        for name in (store.FILE, store.TRIAL):
            with files.open(name, "w") as file:
                file.write(json.dumps({"from": name}))
    install(flash, "A", {"from": "A"})
    with flash.mounted() as files:
        assert json.loads(read(files, store.BACKUP)) == {"from": store.FILE}
        assert store.TRIAL not in files.listdir()


def test_a_copy_by_hand_keeps_its_wiring_through_a_power_cut_in_its_first_update():
    flash = Flash()
    with flash.mounted() as files:
        files.mkdir("rtubridge")
    install(flash, "A")
    for survivor in flash.cuts():
        with survivor.mounted(rtubridge_boot):
            assert rtubridge_boot.Supervisor().board["chip"] == "rp2040"
