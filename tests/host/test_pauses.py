"""What waited while `run` was paused, or the computer slept, is not acted on as if it were new."""

import contextlib
import os
import runpy
import select
import signal
import socket
import time
import tty
from pathlib import Path
from types import SimpleNamespace

import pytest

from host_support import eventually, started
from net.support import adu
from rig import frame
from rtubridge import settings as rules
from rtubridge_host.virtual import board as virtual_board
from rtubridge_host.virtual import channel
from rtubridge_host.virtual.child import clock, messages
from rtubridge_host.virtual.child.messages import DATA, DEVICE, MODBUS, Message
from rtubridge_host.virtual.equipment import Equipment

FURNACE = '[[device]]\nunit = 2\ndriver = "jct"\nsimulated = true\n'
SET_POINT = "02 06 007c 0385"
READ_BACK = frame("02 03 007c 0001")
PAUSE_S = 0.7


@contextlib.contextmanager
def opened(path):
    with open(os.open(path, os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0) as port:
        tty.setraw(port)
        yield port


def heard(port, within_s):
    return port.read(4096) if select.select([port], [], [], within_s)[0] else b""


def first_reply(port, request):
    """Asks again, as a master does."""
    return eventually(lambda: port.write(request) and heard(port, 0.3))


def child_of(process):
    [child] = [
        int(pid)
        for path in Path(f"/proc/{process.pid}/task").glob("*/children")
        for pid in path.read_text().split()
    ]
    return child


@contextlib.contextmanager
def paused(*pids):
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
            stats = Path(f"/proc/{pid}/task")
            eventually(lambda at=stats: all(") T " in f.read_text() for f in at.glob("*/stat")))
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


needs_proc = pytest.mark.skipif(
    not Path("/proc/thread-self/children").exists(), reason="needs Linux's list of children"
)


@needs_proc
def test_a_write_that_waited_for_either_process_or_both_is_neither_done_nor_answered():
    Path("site.toml").write_text(FURNACE)
    with started("run", "site.toml") as (process, paths), opened(paths["modbus"]) as master:
        before = first_reply(master, READ_BACK)
        assert before[:3] == b"\2\3\2" and before != frame("02 03 02 0385")
        for pids in ([process.pid], [child_of(process)], [process.pid, child_of(process)]):
            with paused(*pids):
                master.write(frame(SET_POINT))
                time.sleep(PAUSE_S)
            assert heard(master, 0.2) == b"" and first_reply(master, READ_BACK) == before
        assert first_reply(master, frame(SET_POINT)) == frame(SET_POINT)


@needs_proc
def test_a_write_that_was_called_a_failure_does_not_leave_afterwards():
    Path("site.toml").write_text(
        "[modbus]\nwrite_timeout_ms = 300\n[tcp]\nport = 0\nallow_writes = true\n"
        '[[device]]\nunit = 2\ndriver = "jct"\ndialect = "rkc"\nallow_writes = true\n'
    )
    settings = rules.check({"device": [{"unit": 2, "driver": "jct", "dialect": "rkc"}]})
    with (
        Equipment(settings) as furnace,
        started("run", "site.toml", "--device-port", furnace.path) as (process, paths),
        socket.create_connection(("127.0.0.1", int(paths["tcp"].split(":")[1])), 60) as client,
    ):

        def ask(request):
            client.sendall(adu(request))
            return client.recv(260)[6:]

        eventually(lambda: ask("02 03 007c 0001")[1] == 3)
        image = furnace.simulators[0].image
        before = image.get("sv")
        with paused(process.pid):
            assert ask(SET_POINT) == b"\2\x86\4"
            time.sleep(0.25)
        eventually(lambda: ask("02 06 007d 0005")[1] == 6)  # which would have come behind it
        assert image.get("sv") == before != 0x385


@needs_proc
def test_the_reply_to_a_request_from_before_a_pause_is_not_sent():
    Path("site.toml").write_text("[modbus]\nbaud = 1200\nframe_gap = 60\n" + FURNACE)
    with started("run", "site.toml") as (process, paths), opened(paths["modbus"]) as master:
        master.write(READ_BACK)  # its reply is due in half a second
        time.sleep(0.1)
        with paused(child_of(process)):
            time.sleep(0.05)
            heard(master, 0)  # on a very busy computer, it has come already
            time.sleep(PAUSE_S)
        assert heard(master, 0.3) == b""


@needs_proc
def test_a_console_command_that_waited_long_is_not_carried_out(run):
    Path("site.toml").write_text(FURNACE)
    with started("run", "site.toml") as (process, paths):
        with opened(paths["console"]) as console, paused(process.pid):
            console.write(b'\r{"command":"write","unit":2,"address":124,"values":[901]}\r')
            time.sleep(2.1)
        read = run("read 2 sv --json --timeout 60 --port", paths["console"]).json
        assert read["units"][0]["values"]["sv"]["raw"] != 901


class Port:
    def __init__(self):
        self.waiting, self.sent = b"", []
        self.write = self.sent.append

    def read(self):
        data, self.waiting = self.waiting, b""
        return data


@pytest.fixture
def now(monkeypatch):
    """A time of day that the test moves on."""
    now = SimpleNamespace(ms=10**12)
    stand_in = SimpleNamespace(time_ns=lambda: now.ms * 10**6, monotonic=lambda: now.ms / 1000)
    for module in (messages, channel, clock):
        monkeypatch.setattr(module, "time", stand_in)
    return now


def age_of(line, now, after_ms, data):
    now.ms += after_ms
    line.port.waiting = data
    message = line.hear(bool(data), now.ms)
    return message and now.ms - message.since_ms


@pytest.mark.parametrize("number, limit_ms", [(MODBUS, 500), (DEVICE, 200)])
def test_a_frame_leaves_after_a_delay_but_not_once_it_is_old(now, number, limit_ms):
    line = channel.Channel(number, Port())
    for age_ms in (0, limit_ms, limit_ms + 1, -60_000):  # the clock can also be set back
        line.send(Message(DATA, number, b"%d" % age_ms, now.ms - age_ms))
    assert line.port.sent == [b"0", b"%d" % limit_ms]


@pytest.mark.parametrize("since, sent", [(b"\xff", [b"reply"]), (READ_BACK, [])])
def test_a_reply_does_not_leave_once_the_master_has_asked_again(now, since, sent):
    line = channel.Channel(MODBUS, Port())
    age_of(line, now, 1, READ_BACK)
    age_of(line, now, 100, since)
    line.send(Message(DATA, MODBUS, b"reply", now.ms, len(READ_BACK)))
    assert line.port.sent == sent


def test_bytes_that_trickle_out_of_an_adapter_after_a_pause_are_old_too(now):
    line = channel.Channel(DEVICE, Port())
    assert age_of(line, now, 400, b"a") == 400  # a busy computer
    assert age_of(line, now, 60_000, b"") is None
    assert all(age_of(line, now, 16, b"b") > 60_000 for _ in range(3))
    assert age_of(line, now, 21, b"") is None
    assert age_of(line, now, 5, b"c") == 5


def test_a_device_that_never_stops_talking_is_heard_again_after_a_pause(now):
    line = channel.Channel(DEVICE, Port())
    assert age_of(line, now, 60_000, b"a") == 60_000
    assert [age_of(line, now, 10, b"b") for _ in range(30)][-1] == 10


@pytest.fixture
def child(now, monkeypatch):
    """The child's end of the pipes, which it takes to be its standard input and output."""
    ends = {0: os.pipe(), 1: os.pipe()}
    with contextlib.ExitStack() as stack:
        files = {
            number: [stack.enter_context(open(fd, mode, 0)) for fd, mode in zip(pair, ("rb", "wb"))]
            for number, pair in ends.items()
        }
        with monkeypatch.context() as importing:
            importing.setattr("builtins.open", lambda number, *_, **__: files[number][number])
            parent = runpy.run_module("rtubridge_host.virtual.child.hardware")["parent"]

        def give(data, age_ms=0, frames_sent=0):
            files[0][1].write(Message(DATA, DEVICE, data, now.ms - age_ms, 0, frames_sent).pack())
            assert not parent.wait(1000)

        yield SimpleNamespace(parent=parent, give=give)


def test_a_devices_old_bytes_leave_a_mark_so_that_two_half_lines_make_no_whole_one(child, now):
    child.give(b"12", age_ms=500)
    child.give(b".5 kg\r", age_ms=501)
    child.give(b"9", age_ms=501)
    child.give(b"8.0 kg\r")
    assert child.parent.inboxes[DEVICE] == b"12\0" + b"8.0 kg\r"
    now.ms += 501
    assert child.parent.wait(0) and child.parent.inboxes[DEVICE] == b"\0"


def test_what_a_device_sent_before_a_request_left_is_not_its_reply(child):
    for request in (b"first", b"second"):
        child.parent.send_frame(child.parent.frame(DEVICE, request))
    child.give(b"to the first", frames_sent=1)
    child.give(b"to the second", frames_sent=2)
    assert child.parent.inboxes[DEVICE] == b"to the second"


@pytest.mark.parametrize(
    "time_of_day_s, uptime_s, ms_ticks_s, us_ticks_s",
    [
        (60, 60, 60, 60),  # asleep
        (600, 600, 600, 240),
        (8 * 86400, 8 * 86400, 86400, 240),
        (3600, 0, 0, 0),  # the clock is set
        (-3600, 0, 0, 0),
        (60, None, 60, 60),  # macOS
        (-60, None, 0, 0),
    ],
)
def test_the_ticks_count_sleep_but_no_setting_of_the_clock_and_never_wrap_into_the_past(
    now, monkeypatch, time_of_day_s, uptime_s, ms_ticks_s, us_ticks_s
):
    monkeypatch.setattr(clock, "_time_of_day_us", now.ms * 1000)
    monkeypatch.setattr(clock, "_elapsed_us", 100_000_000)
    monkeypatch.setattr(clock, "_UPTIME", "uptime")
    before_ms, before_us = clock.ticks_ms(), clock.ticks_us()
    now.ms += 1000 * time_of_day_s
    if uptime_s is not None:
        Path("uptime").write_text(f"{100 + uptime_s}.00 5.00\n")
    assert clock.ticks_diff(clock.ticks_ms(), before_ms) == ms_ticks_s * 1000
    assert clock.ticks_diff(clock.ticks_us(), before_us) == us_ticks_s * 1_000_000


@needs_proc
@pytest.mark.parametrize("runtime", ["micropython", "cpython"])
def test_the_firmware_sees_the_time_that_the_computer_slept(run, board, monkeypatch, runtime):
    uptime = Path("uptime").absolute()
    prelude = f"from child import clock; clock._UPTIME = {str(uptime)!r}; "
    start = virtual_board.Process
    monkeypatch.setattr(virtual_board, "Process", lambda *a: start(*a[:2], prelude + a[2]))
    running = board({"unit": 2, "driver": "jct", "simulated": True}, runtime=runtime)
    assert run("force 2 --offline --timeout 60").status == 0
    with paused(running._child._child.pid):
        uptime.write_text(f"{float(Path('/proc/uptime').read_text().split()[0]) + 7200:.2f} 0")
        time.sleep(0.3)
    assert 7199 <= run("status --json --timeout 60").json["units"][0]["age_s"] < 7500
