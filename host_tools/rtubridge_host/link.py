"""The host's end of the board's console, which docs/console.md describes."""

import contextlib
import json
import secrets
import threading
import time
from collections.abc import Iterator
from typing import Any

import serial

from rtubridge import VERSION
from rtubridge_host import _pty, ports
from rtubridge_host._identity import KnownPort
from rtubridge_host._sharing import SharedPort
from rtubridge_host.errors import BadInput, Failure

Json = dict[str, Any]

PROTOCOL_VERSION = 1
DEFAULT_TIMEOUT_S = 10.0
_HELLO_EVERY_S = 1.0
_READ_S = 0.05
_MAX_LINE_BYTES = 1 << 16
_LONGEST_REPLY_TIMEOUTS = 6
_SETTINGS_COMMANDS = ("set_settings", "reset_settings")
_CHECK_EVERY_S = 5.0
_LONGEST_TURN_S = 7.0  # another command's probe of the device line
# An ESP32 behind a USB bridge keeps 260 bytes of input, and drops the rest.
_PIECE_BYTES = 128
_PIECE_GAP_S = 0.05
_LEAVE_RAW_REPL = b"\x02"
_RESUME = b"import rtubridge_boot; rtubridge_boot.resume()\r"


class Emergency(Failure):
    """SW1 is set to emergency update."""


class NotStarted(Failure):
    """The firmware is there, and has said why it cannot run."""


class Refused(Failure):
    """The board has answered that it could not carry out a command."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"the board says: {reason}")
        self.reason = reason


class Link:
    def __init__(self, port: str | None, timeout_s: float | None = None) -> None:
        """With a timeout given, a port that is missing is waited for that long."""
        self.timeout_s = timeout_s or DEFAULT_TIMEOUT_S
        self.name = port or ""
        self._patience_s = timeout_s or 0.0
        self._known = KnownPort(port) if port else None
        self._shared: SharedPort | None = None
        self._mutex = threading.RLock()
        self._learned: set[str] = set()
        self._pending = b""
        self._number = secrets.randbelow(1 << 20)  # a reply left from another run must not match

    def __enter__(self) -> "Link":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        shared, self._shared = self._shared, None
        if shared:
            shared.close()

    def ask(self, command: str, **arguments: Any) -> Json:
        """Connects if need be. Returns the reply without `id` and `ok`."""
        with self._mutex:
            try:
                reply = self._ask_across_a_restart(command, arguments)
            except Failure:
                self.close()
                raise
        if not reply.pop("ok"):
            raise _refusal(reply)
        del reply["id"]
        if command == "status":
            self._learn_drivers(reply.get("units"))
        elif command == "get_settings" and isinstance(reply.get("settings"), dict):
            self._learn_drivers((reply.get("stored") or reply["settings"]).get("device"))
        return reply

    def _learn_drivers(self, tables: object) -> None:
        """So that a declared device is known by name, even where its file is not."""
        from rtubridge_host._declared import carried

        new = carried.drivers_of(tables) - self._learned
        self._learned |= new
        carried.learn(self, new)

    @contextlib.contextmanager
    def _alone(self) -> Iterator[None]:
        """Keeps other commands waiting, as between reading settings and writing them back."""
        self.ask("hello")
        with self._mutex, self._shared.turn() if self._shared else contextlib.nullcontext():
            yield

    def _ask_across_a_restart(self, command: str, arguments: Json) -> Json:
        # A write may have been done before the port vanished, so it is not repeated. Nor are
        # settings, which may be what restarted the board.
        for _ in range(1 if command in ("write", *_SETTINGS_COMMANDS) else 2):
            with contextlib.ExitStack() as turn:
                shared, port = self._connect(turn)
                if command == "capture":
                    shared.claim_capture()
                try:
                    return self._await_reply(port, self._send(port, command, arguments), command)
                except OSError:
                    self._note_gone()
        raise Failure(f"{self.name} went away during `{command}`. Check the cable, then `status`.")

    def _connect(self, turn: contextlib.ExitStack) -> tuple[SharedPort, serial.Serial]:
        """Returns once the port is open and it is our turn, which lasts until `turn` is closed."""
        began = time.monotonic()
        while True:
            try:
                return self._try_to_connect(turn)
            except ports.PortMissing as missing:
                failure: Failure = missing
                self.close()
            turn.close()
            if time.monotonic() - began >= self._patience_s:
                raise failure
            time.sleep(0.2)

    def _try_to_connect(self, turn: contextlib.ExitStack) -> tuple[SharedPort, serial.Serial]:
        known = self._known or KnownPort(ports.find_board())
        if not self._shared:
            self.name = known.locate()
            self._shared = SharedPort(self.name, _LONGEST_TURN_S + self.timeout_s)
        shared = self._shared
        turn.enter_context(shared.turn())
        self._pending = b""
        if shared.port:
            return shared, shared.port
        if known.locate() != shared.url:  # the turn may have been long in coming
            raise ports.PortMissing(f"{self.name} has changed its name. Try again.")
        try:
            port = shared.open()
            known.remember(shared.url)
            self._known = known
            self._patience_s = self.timeout_s  # it was there, so it may well come back
            self._greet(port)
        except OSError:
            self._note_gone()
            raise ports.PortMissing(f"{self.name} keeps going away. Check the cable.") from None
        return shared, port

    def _note_gone(self) -> None:
        self.close()
        if self._known:
            self._known.note_gone()

    def _greet(self, port: serial.Serial) -> None:
        """Says hello until the board answers: an ESP32 may have restarted as the port opened."""
        give_up = time.monotonic() + self.timeout_s
        numbers: list[int] = []
        resumed = False
        while time.monotonic() < give_up:
            if numbers and not resumed:
                port.write(_LEAVE_RAW_REPL)
            numbers.append(self._send(port, "hello", {}))
            for line in self._lines(port, min(give_up, time.monotonic() + _HELLO_EVERY_S)):
                message = _parse(line)
                if "ok" in message and message.get("id") in numbers:
                    return self._check_version(message)
                self._check_state(line, message)
                if not resumed and self._pending.endswith(b">>> "):
                    resumed = True
                    port.write(_RESUME)
        raise Failure(
            f"no answer from {self.name} in {self.timeout_s:g} s. Check that it is the board's "
            "USB port. If the board has no rtubridge firmware, run `rtubridge flash`."
        )

    def _check_version(self, hello: Json) -> None:
        if hello.get("product") != "rtubridge" or hello.get("protocol") != PROTOCOL_VERSION:
            raise Failure(
                f"the board runs {hello.get('product')} {hello.get('version')} with console "
                f"protocol version {hello.get('protocol')}, and this is rtubridge {VERSION} with "
                f"{PROTOCOL_VERSION}. Upgrade this program, or match the board: `rtubridge flash`."
            )

    def _check_state(self, line: bytes, message: Json) -> None:
        if message.get("event") == "emergency":
            raise Emergency(
                "SW1 is set to emergency update, where only `flash` works. Set it to Run."
            )
        if message.get("event") == "failed":
            reason = message.get("message")
            raise NotStarted(f"the firmware cannot start ({reason}). Run `rtubridge flash`.")
        if b"no module named 'rtubridge_boot'" in line:
            raise Failure(f"{self.name} has MicroPython but no rtubridge. Run `rtubridge flash`.")

    def _send(self, port: serial.Serial, command: str, arguments: Json) -> int:
        self._number += 1
        request = {"id": self._number, "command": command, **arguments}
        # The first line ending closes whatever a command that was killed left half said.
        line = b"\r" + json.dumps(request, separators=(",", ":")).encode() + b"\r"
        for at in range(0, len(line), _PIECE_BYTES):
            if at and not _pty.is_pty(self.name):  # a socket may lead to a serial port
                time.sleep(_PIECE_GAP_S)
            port.write(line[at : at + _PIECE_BYTES])
        return self._number

    def _await_reply(self, port: serial.Serial, number: int, command: str) -> Json:
        """The timeout is for silence, so that a long reply on a busy board is not cut off.

        A port may stay open while its board restarts. So a slow command is followed by `hello`:
        replies come in order, and one to that shows that the command has been lost.
        """
        is_slow = command in _SETTINGS_COMMANDS
        # A Pico can be silent for 40 s while it tries 32 units, and builds the old ones again.
        silence_s = self.timeout_s * (_LONGEST_REPLY_TIMEOUTS if is_slow else 1)
        heard = checked = time.monotonic()
        pending = self._pending
        checks: list[int] = []
        unread: Json = {}
        for line in self._lines(port, heard + _LONGEST_REPLY_TIMEOUTS * self.timeout_s):
            message = _parse(line)
            if "ok" in message and message.get("id") == number:
                return message
            if message.get("error") == "too_long":  # the board never got as far as the `id`
                unread = message
            if "ok" in message and message.get("id") in checks:
                if unread:
                    return unread
                raise Failure(f"the board on {self.name} restarted, or lost `{command}`.")
            if line or self._pending != pending:
                heard, pending = time.monotonic(), self._pending
            elif time.monotonic() - heard > silence_s:
                break
            if is_slow and time.monotonic() - max(heard, checked) > _CHECK_EVERY_S:
                checks.append(self._send(port, "hello", {}))
                checked = time.monotonic()
        raise Failure(f"the board on {self.name} stopped answering. Try again, or raise --timeout.")

    def _lines(self, port: serial.Serial, until: float) -> Iterator[bytes]:
        """Yields each line, and an empty one whenever none is complete."""
        if port.timeout != _READ_S:
            port.timeout = _READ_S
        while time.monotonic() < until:
            line, newline, rest = self._pending.partition(b"\n")
            if newline:
                self._pending = rest
                yield line
            else:
                self._pending = line[-_MAX_LINE_BYTES:] + port.read(port.in_waiting or 1)
                yield b""


def _parse(line: bytes) -> Json:
    """A line's JSON object, behind whatever a start-up or a prompt left before it."""
    try:
        message: Json = json.loads(line[line.index(b"{") :])
    except (ValueError, RecursionError):
        return {}
    return message


def _refusal(reply: Json) -> Failure:
    if reply.get("error") == "bad_settings":
        return BadInput("the board refused the settings: " + "; ".join(reply["detail"]))
    if reply.get("error") == "unknown_command":
        return Failure("the board's firmware is too old for this. Update it: `rtubridge flash`.")
    return Refused(str(reply.get("message")))
