"""Reads command lines and writes replies, a few bytes per step, whatever the host does."""

import json
from binascii import hexlify

from micropython import const

from rtubridge.clock import ticks_diff, ticks_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterator
    from typing import Any, Protocol

    class Commands(Protocol):
        def run(self, request: "dict[str, Any]") -> "Generator[int, None, dict[str, Any]]":
            """Carries out one request."""

        def quiet_moment(self) -> "Generator[int, None, None]":
            """Waits until a long step does least harm."""

    class Port(Protocol):
        def read_byte(self) -> int:
            """The next byte, or -1."""

        def write(self, data: bytes, start: int) -> int:
            """Sends what it can of data[start:] at once, and returns how far it got."""


MAX_LINE_BYTES = const(16384)
_BYTES_PER_STEP = const(8)
_PIECE_BYTES = const(96)
_QUICK_PIECES = const(2)  # a longer line takes more than a step's time to parse
_HOST_GONE_MS = const(1000)
_IDLE_MS = const(1000)
_CTRL_C = const(3)
_SCALARS = (int, float, str, bool, type(None))


def serve_console(
    port: "Port", commands: "Commands", first_byte: int = -1
) -> "Generator[int, None, None]":
    cut_short = False
    while True:
        line = yield from _read_line(port, first_byte)
        first_byte = -1
        yield 0
        reply = yield from _answer(line, commands)
        del line
        # A reply that nobody read left half a line behind it.
        sent = not cut_short or (yield from _send(port, b"\n"))
        for piece in _encode(reply):
            sent = sent and (yield from _send(port, piece))
            if not sent:
                break
            yield 0  # or this write and the making of the next piece would be one long step
        cut_short = not (sent and (yield from _send(port, b"\n")))
        reply = {}


def _read_line(port: "Port", byte: int) -> "Generator[int, None, list[bytes] | None]":
    """The line in pieces, or None if it is too long. Ctrl-C counts only at its start."""
    pieces: list[bytes] = []
    piece = bytearray(_PIECE_BYTES)
    size = 0
    is_read = byte >= 0
    while True:
        byte = byte if is_read else port.read_byte()
        is_read = False
        if byte < 0:
            yield _IDLE_MS
        elif byte == 10 or byte == 13:
            if size > MAX_LINE_BYTES:
                return None
            if size:
                return pieces + [bytes(piece[: size % _PIECE_BYTES])]
            yield 0
        elif byte == _CTRL_C and not size:
            raise KeyboardInterrupt
        elif size <= MAX_LINE_BYTES:
            piece[size % _PIECE_BYTES] = byte
            size += 1
            if size % _PIECE_BYTES == 0:
                pieces.append(bytes(piece))
            if size % _BYTES_PER_STEP == 0:
                yield 0
        else:
            yield 0


def _answer(
    pieces: "list[bytes] | None", commands: "Commands"
) -> "Generator[int, None, dict[str, Any]]":
    if pieces is None:
        return _failure(None, "too_long", "a line may have %d bytes" % MAX_LINE_BYTES)
    if len(pieces) > _QUICK_PIECES:
        yield from commands.quiet_moment()
    reply, wants_room = yield from _attempt(pieces, commands)
    if wants_room and hasattr(commands, "with_room"):
        reply, _ = yield from commands.with_room(_attempt(pieces, commands))
    yield 0
    return reply


def _attempt(
    pieces: "list[bytes]", commands: "Commands"
) -> "Generator[int, None, tuple[dict[str, Any], bool]]":
    """Returns the reply, and whether new settings may have failed for want of memory."""
    try:
        request = _parse(pieces)
    except MemoryError:
        return _failure(None, "too_long", "the board has no memory for a line this long"), True
    except (ValueError, TypeError, RuntimeError):
        request = None
    if not isinstance(request, dict):
        return _failure(None, "bad_request", "a request is one JSON object on one line"), False
    number = request.get("id")
    is_small_number = type(number) is int and abs(number) < 1 << 53
    if not is_small_number and not (isinstance(number, str) and len(number) <= 64):
        number = None
    yield 0
    try:
        reply = yield from commands.run(request)
    except Refusal as refusal:
        return _failure(number, *refusal.args), False
    except MemoryError:
        reply = _failure(number, "failed", "MemoryError: restart the board, or use fewer devices")
        return reply, request.get("command") in ("set_settings", "reset_settings")
    except Exception as error:
        return _failure(number, "failed", "%s: %s" % (type(error).__name__, error)), False
    reply["id"] = number
    reply["ok"] = True
    return reply, False


def _parse(pieces: "list[bytes]") -> "Any":
    """A long line is large for a Pico, so each copy of it goes as soon as the next is made."""
    line: Any = b"".join(pieces)
    line = line.decode()
    return json.loads(line) if line[:_PIECE_BYTES].lstrip().startswith("{") else None


class Refusal(Exception):
    """Arguments: a code for programs, a message for people, and optionally a detail."""


def _failure(number: "Any", code: str, message: str, detail: "Any" = None) -> "dict[str, Any]":
    return {"id": number, "ok": False, "error": code, "message": message, "detail": detail}


def _encode(value: "Any") -> "Iterator[bytes]":
    """JSON in small pieces. Bytes become hexadecimal text, and a generator becomes a list."""
    if isinstance(value, _SCALARS):
        yield json.dumps(value).encode()
    elif isinstance(value, bytes):
        yield b'"'
        for at in range(0, len(value), _PIECE_BYTES):
            yield hexlify(value[at : at + _PIECE_BYTES])
        yield b'"'
    elif isinstance(value, dict):
        opening = "{"
        for key in value:
            if isinstance(value[key], _SCALARS):
                yield ("%s%s:%s" % (opening, json.dumps(key), json.dumps(value[key]))).encode()
            else:
                yield ("%s%s:" % (opening, json.dumps(key))).encode()
                yield from _encode(value[key])
            opening = ","
        yield b"}" if value else b"{}"
    else:
        separator = b"["
        for item in value:
            yield separator
            yield from _encode(item)
            separator = b","
        yield b"]" if separator == b"," else b"[]"


def _send(port: "Port", data: bytes) -> "Generator[int, None, bool]":
    sent = 0
    moved_ms = ticks_ms()
    while sent < len(data):
        yield 0
        reached = port.write(data, sent)
        while reached == sent:
            if ticks_diff(ticks_ms(), moved_ms) > _HOST_GONE_MS:
                return False
            yield 5
            reached = port.write(data, sent)
        sent = reached
        moved_ms = ticks_ms()
    return True
