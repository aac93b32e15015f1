"""`run` with a full or read-only folder, a log that takes nothing, and a signal at a bad moment."""

import contextlib
import ctypes
import fcntl
import json
import os
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from host_support import COMMAND, eventually, started
from net.support import ANSWER, OWN_UNIT, adu
from rtubridge import store
from rtubridge_host.link import Link
from rtubridge_host.virtual._flash import Flash
from rtubridge_host.virtual.endpoint import Endpoint

SITE = '[tcp]\nport = 0\n[[device]]\nunit = 3\ndriver = "ups"\nsimulated = true\n'
OWN_MOUNTS = ["unshare", "--user", "--map-root-user", "--mount"]
FILL = "cat /dev/zero > disk/filler 2> /dev/null"


@pytest.fixture(scope="module")
def mounts():
    try:
        subprocess.run([*OWN_MOUNTS, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs `unshare`, to mount a small disk")


@contextlib.contextmanager
def run_on_a_small_disk(preparation, options="size=64k"):
    """The disk starts with what is in `saved`, and only that process sees it."""
    Path("disk").mkdir()
    Path("saved").mkdir(exist_ok=True)
    command = shlex.join([*COMMAND, "run", "site.toml", "--state", "disk/state", "--json"])
    script = f"mount -t tmpfs -o {options} none disk && cp -a saved/. disk; {preparation}"
    with subprocess.Popen(
        [*OWN_MOUNTS, "sh", "-c", f"{script}; exec {command}"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            paths = json.loads(process.stdout.readline() or process.stderr.read())
            with socket.create_connection(("127.0.0.1", int(paths["tcp"][10:])), 60) as client:
                client.sendall(adu(OWN_UNIT))
                assert client.recv(260) == adu(ANSWER)
            seen = f"/proc/{process.pid}/root"
            console = paths["console"]
            if "disk" in console:
                console = os.readlink(seen + console)
            with Link(console, 60) as link:
                yield process, link, Path(seen + os.path.abspath("disk"))
        finally:
            process.terminate()


def save_state(source):
    """As a `run` of that file would, after `config set modbus.baud 19200`."""
    device = {"unit": 3, "driver": "ups", "simulated": True}
    with Flash(Path("saved/state")) as flash:
        settings = {"modbus": {"baud": 19200}, "tcp": {"port": 0}, "device": [device]}
        flash.take_up(settings, source.encode())


def baud_of(link):
    return link.ask("get_settings")["settings"]["modbus"]["baud"]


@pytest.mark.parametrize(
    "preparation, options",
    [
        (f"{FILL}; export TMPDIR=$PWD/disk", "size=64k"),  # one disk for everything
        ("true", "nr_inodes=1"),
    ],
)
def test_a_first_start_on_a_full_disk_serves_the_file(mounts, preparation, options):
    Path("site.toml").write_text(SITE)
    with run_on_a_small_disk(preparation, options) as (process, link, _):
        assert process.stderr.readline().startswith("disk/state cannot be written: No space left")
        assert link.ask("status")["keeps_settings"] is False


def test_a_full_folder_serves_its_settings_and_saves_again_once_there_is_room(mounts):
    Path("site.toml").write_text(SITE)
    save_state(SITE)
    with run_on_a_small_disk(FILL) as (process, link, disk):
        assert process.stderr.readline().startswith("disk/state cannot be written: No space left")
        settings = link.ask("get_settings")["settings"]
        assert settings["modbus"]["baud"] == 19200
        (disk / "filler").unlink()
        settings["modbus"]["baud"] = 4800
        link.ask("set_settings", settings=settings)
        eventually(lambda: "4800" in (disk / "state" / store.FILE).read_text())


def test_a_changed_file_is_served_and_a_folder_too_full_for_it_is_left_whole(mounts):
    Path("site.toml").write_text(SITE)
    save_state("as it was")
    before = {each.name: each.read_bytes() for each in Path("saved/state").iterdir()}
    with run_on_a_small_disk(f"{FILL}; truncate -s -8192 disk/filler") as (_, link, disk):
        assert baud_of(link) == 9600
        files = [each for each in (disk / "state").iterdir() if not each.is_symlink()]
        assert {each.name: each.read_bytes() for each in files} == before


def test_a_read_only_folder_serves_its_settings(mounts):
    Path("site.toml").write_text(SITE)
    save_state(SITE)
    with run_on_a_small_disk("mount -o remount,bind,ro disk") as (process, link, _):
        assert process.stderr.readline().startswith("disk/state cannot be written: Read-only")
        assert baud_of(link) == 19200


@contextlib.contextmanager
def log_that_is(kind):
    reading, writing = os.pipe()
    with open(reading, "rb") as reader, open(writing, "wb", 0) as writer:
        if kind == "closed":
            reader.close()
        else:
            writer.write(bytes(fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 4096)))
        yield writer


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can size a pipe")
@pytest.mark.parametrize("kind", ["closed", "unread", "missing"])
def test_a_log_that_takes_nothing_neither_ends_nor_halts_it(kind):
    Path("site.toml").write_text(SITE)
    shell = ["sh", "-c", 'exec "$@" >&- 2>&-', "sh"] * (kind == "missing")
    command = [*shell, *COMMAND, "run", "site.toml", "--state", "state", "--device-port", "adapter"]
    with (
        log_that_is(kind) as log,
        subprocess.Popen(command, stdout=log, stderr=log) as process,
        Link("state/console", 30) as link,
    ):
        try:
            link.ask("hello")
            with Endpoint(None) as adapter:
                os.symlink(adapter.path, "adapter")
                eventually(lambda: os.path.realpath(adapter.path) in open_files(process))
            eventually(lambda: not any("deleted" in each for each in open_files(process)))
            assert link.ask("status")["units"][0]["state"] == "simulated"
        finally:
            process.terminate()
        assert process.wait(60) == 0


def open_files(process):
    found = []
    for each in Path(f"/proc/{process.pid}/fd").iterdir():
        with contextlib.suppress(OSError):
            found += [os.readlink(each)] * (int(each.name) > 2)
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can signal one thread")
@pytest.mark.parametrize(
    "command, ending", [("run site.toml", signal.SIGTERM), ("simulate ups", signal.SIGINT)]
)
def test_a_signal_ends_it_whichever_thread_takes_it(command, ending):
    """When a port vanishes, the thread that is started to wait for it can take the signal."""
    Path("site.toml").write_text(SITE)
    with started(*command.split()) as (process, _):
        main = Path(f"/proc/{process.pid}/task/{process.pid}")
        eventually(lambda: ") S " in (main / "stat").read_text())
        other = next(int(each.name) for each in main.parent.iterdir() if each != main)
        assert ctypes.CDLL(None).tgkill(process.pid, other, ending) == 0
        assert process.wait(30) == 0


@pytest.mark.parametrize(
    "command, flag",
    [
        ("run site.toml", "--device-port"),
        ("run site.toml", "--modbus-port"),
        ("simulate ups", "--port"),
        ("read 1", "--modbus-port"),
        ("status", "--port"),
    ],
)
def test_a_repeated_port_is_warned_of_and_the_last_is_used(run, command, flag):
    Path("site.toml").write_text(SITE)
    warning, error = run(f"{command} {flag} ./first {flag}=./last").err.splitlines()
    assert warning.startswith(f"warning: {flag} is given 2 times") and warning.endswith("./last")
    assert "./last does not exist" in error


def test_an_option_that_is_meant_to_be_repeated_draws_no_warning(run):
    result = run("simulate cl36 --address 1 --address 2 --json --json --port ./none")
    assert result.err.startswith("error: the port ./none")
