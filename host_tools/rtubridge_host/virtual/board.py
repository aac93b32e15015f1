"""The virtual board: the firmware in a child process, joined here to ports on this computer."""

import contextlib
import importlib.util
import json
import select
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from rtubridge_host._identity import PORT_NAMES
from rtubridge_host.errors import Failure
from rtubridge_host.link import Json
from rtubridge_host.virtual import _require_posix
from rtubridge_host.virtual._adapter import Adapter
from rtubridge_host.virtual._flash import Flash
from rtubridge_host.virtual._process import Process
from rtubridge_host.virtual.channel import SETTLE_S, Channel
from rtubridge_host.virtual.child import messages
from rtubridge_host.virtual.child.messages import Message
from rtubridge_host.virtual.endpoint import Endpoint
from rtubridge_host.virtual.worker import Worker

_START_TIMEOUT_S = 60
_LOOK_S = 0.05  # bytes are taken to be as old as the last look at their port
_MAX_UNREAD_CONSOLE_BYTES = 1 << 16


def micropython_command() -> list[str] | None:
    if importlib.util.find_spec("micropython_unix"):
        # Run with -m, it would drop MicroPython's exit status.
        return [sys.executable, "-c", "import micropython_unix as m; raise SystemExit(m.main())"]
    path = shutil.which("micropython")
    # A build for a processor without viper cannot run the firmware.
    viper = "import micropython\n@micropython.viper\ndef f(): pass"
    if path and not subprocess.run([path, "-c", viper], capture_output=True).returncode:
        return [path]
    return None


class VirtualBoard(contextlib.ExitStack):
    """Serving once entered. `modbus`, `device` and `console` are the paths of its ports.

    `tcp` is where it serves Modbus TCP, as "HOST:PORT", or None. `keeps_settings` says whether
    changes go to a state folder.
    """

    def __init__(
        self,
        settings: Json,
        modbus_port: str | None = None,
        device_port: str | None = None,
        runtime: str = "auto",
        *,
        state: Path | None = None,
        source: bytes | None = None,
        speed: float = 1,
        checks_baud: bool = False,
        notify: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`state` is a lasting flash, which takes up `settings` when their `source` has changed.

        `speed` multiplies the time of simulated devices. With `checks_baud`, a master on our own
        pseudo-terminal must use the line's rate and format, as equipment always must. `notify` is
        told of adapters that come and go, and of a `state` that cannot be written.
        """
        super().__init__()
        _require_posix()
        micropython = None if runtime == "cpython" else micropython_command()
        if runtime == "micropython" and not micropython:
            raise Failure("there is no `micropython` on this computer. Use --runtime cpython.")
        self.runtime = "micropython" if micropython else "cpython"
        self.tcp: str | None = None
        self._command = [*micropython, "-X", "heapsize=2M"] if micropython else [sys.executable]
        self._settings = settings
        self._urls = modbus_port, device_port, None
        self._state, self._source, self._speed, self._notify = state, source, speed, notify
        self._checks_baud = checks_baud
        self._started: Json | None = None  # what the firmware said once it served
        self._for_console = b""
        self.worker = Worker(self._relay)

    def __enter__(self) -> "VirtualBoard":
        try:
            self._flash = self.enter_context(Flash(self._state, self._notify))
            self._open_ports()
            self._taken_up = self._flash.take_up(self._settings, self._source)
            self.keeps_settings = self._flash.is_lasting
            self._spawn("power on")
            self.callback(lambda: self._child.end())
            self.enter_context(self.worker.running())
            give_up = time.monotonic() + _START_TIMEOUT_S
            while self._started is None:
                self.worker.wait(0.01)
                if time.monotonic() > give_up:
                    raise Failure(f"the firmware did not start on {self.runtime}")
            # A service keeps trying: its network may be late, and its console can mend the rest.
            if not self._state and self._started.get("tcp", {}).get("problem"):
                raise Failure(f"Modbus TCP {self._started['tcp']['problem']}")
        except BaseException:
            self.close()
            raise
        return self

    def _open_ports(self) -> None:
        self._endpoints: list[Adapter | Endpoint] = []
        paths = []
        for name, url in zip(PORT_NAMES, self._urls, strict=True):
            if url:
                adapter = Adapter(url, bool(self._state), self._notify)
                self._endpoints.append(self.enter_context(adapter))
            else:
                self._endpoints.append(self.enter_context(Endpoint(None)))
            paths.append(url or self._flash.name_port(name, self._endpoints[-1].path))
            self.callback(self._flash.remove_port_names)  # before the numbers can pass on
        self.modbus, self.device, self.console = paths
        self._channels = [Channel(*each) for each in enumerate(self._endpoints)]

    def _spawn(self, restart_cause: str) -> None:
        self._wired = [index for index, each in enumerate(self._endpoints) if each.has_wire]
        options = {
            "keeps_settings": self.keeps_settings,
            "links": self._flash.links,
            "speed": self._speed,
            "tcp_port": int(self.tcp.rpartition(":")[2]) if self.tcp else 0,
            "unique_id": self._flash.unique_id(),
        }
        code = f"import child; child.serve({restart_cause!r}, {self._wired}, **{options!r})"
        if self.runtime == "cpython":
            code = "import rtubridge_host; " + code  # for the stand-ins of MicroPython's modules
        self._child = Process(self._command, self._flash, code)

    def _relay(self) -> None:
        child, console = self._child, self._endpoints[messages.CONSOLE]
        channels = [] if child.unsent else self._channels
        outputs = [console.fileno()] * bool(self._for_console) + [child.input] * bool(child.unsent)
        ports = [fd for each in channels if (fd := each.port.fileno()) >= 0]
        wait_s = SETTLE_S if any(each.is_settling for each in channels) else _LOOK_S
        readable = select.select([child.output, child.errors, *ports], outputs, [], wait_s)[0]
        if child.errors in readable:
            child.read_errors()
        said = child.receive() if child.output in readable else []
        wired = [index for index, each in enumerate(self._endpoints) if each.has_wire]
        if wired != self._wired:
            self._wired = wired
            child.send(Message(messages.CONFIGURE, 0, bytes(wired)))
        self._hear_ports(channels)
        child.flush()
        for message in said:
            self._hear_child(message)
        if self._for_console:
            self._for_console = self._for_console[console.write(self._for_console) :]

    def _hear_ports(self, channels: list[Channel]) -> None:
        looked_ms = messages.now_ms()
        ports = [each.port.fileno() for each in channels]
        readable = select.select([fd for fd in ports if fd >= 0], [], [], 0)[0]
        for channel, fd in zip(channels, ports, strict=True):
            if heard := channel.hear(fd in readable, looked_ms):
                self._child.send(heard)

    def _hear_child(self, message: Message) -> None:
        kind, channel, payload = message.kind, message.channel, message.payload
        if kind == messages.SERVING:
            started = json.loads(payload)
            self.tcp = started.get("tcp", {}).get("address")
            self._started = started
        elif kind == messages.RESET:
            self._child.end()
            self._spawn("a reset")
        elif kind == messages.CONFIGURE:
            baud, form = payload.decode().split()
            if self._checks_baud or self._urls[channel] or channel != messages.MODBUS:
                self._endpoints[channel].configure(int(baud), form)
        elif channel == messages.CONSOLE:
            self._for_console = (self._for_console + payload)[-_MAX_UNREAD_CONSOLE_BYTES:]
        else:
            self._channels[channel].send(message)
