"""The device line, one request and reply at a time. Its generators yield the ms they can wait."""

from micropython import const

from rtubridge.capture import DEVICE_REPLY, DEVICE_SENT, DEVICE_UNASKED
from rtubridge.clock import ticks_add, ticks_diff, ticks_ms
from rtubridge.native import copy
from rtubridge.polling.copies import Copies
from rtubridge.polling.unanswered import Unanswered

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from rtubridge.capture import Capture
    from rtubridge.drivers import Request
    from rtubridge.line import Line

MAX_REPLY_BYTES = const(320)
_CHUNK_BYTES = const(64)
# A line that never falls silent is talked over, so that its devices are seen to fail.
_MAX_CLEARING_MS = const(500)
_WRAP = const(0x1FFFFFFF)
_STREAM_BYTES = const(48)  # a stream that never pauses is looked at after so many
_STRAY_MS = const(1000)  # how long after a late reply its copy may come
_STRAY_TAIL_MS = const(40)  # for the rest of a late reply, which an adapter may hold back
_STALL_MS = const(500)  # bytes that waited this long are old, and may have overflowed the UART


class Exchange:
    def __init__(self, line: "Line", capture: "Capture") -> None:
        self.line = line
        self.bytes_heard = self.unasked_bytes = 0
        self.overran = False  # the last reply was cut off at MAX_REPLY_BYTES
        self.is_whole = False  # the last reply was complete
        self.has_had_strays = False
        # These outlast a change of settings, as the replies on their way do.
        self.unanswered = Unanswered()
        self.copies = Copies()
        self._capture = capture
        self._buffer = bytearray(MAX_REPLY_BYTES)
        self._chunk = bytearray(_CHUNK_BYTES)
        self._size = 0
        self._heard_ms = self._began_ms = self._gathered_ms = self._taken_ms = ticks_ms()
        self._hold_ms = self._timeout_ms = 0
        self._answer_ms = 0  # how long the device took over its last reply, the bytes' time apart

    def hold(self, duration_ms: int) -> None:
        """Demands this much silence before the next request."""
        self._heard_ms = ticks_ms()
        self._hold_ms = duration_ms

    def overhear(self) -> int:
        """Takes in what nobody asked for. Returns the ms until the line counts as clear."""
        now_ms = ticks_ms()
        self._take()
        quiet_ms = ticks_diff(now_ms, self._heard_ms)
        gap_ms = self.line.gap_us // 1000 + 2
        if self._size and (quiet_ms >= gap_ms or self._size == MAX_REPLY_BYTES):
            data = self._without(b"")
            if not self._is_stray(data, None) and self.unanswered.sent:
                self._hold_ms = max(self._hold_ms, _STRAY_TAIL_MS)
            self._drop(data)
        left_ms = max(gap_ms, self._hold_ms) - quiet_ms
        if left_ms > 0:
            return left_ms
        self._hold_ms = 0
        self._heard_ms = ticks_add(now_ms, -gap_ms)  # so that the stamp never ages into a wrap
        return 0

    def await_clear(self) -> "Generator[int, None, None]":
        give_up_ms = ticks_add(ticks_ms(), self._hold_ms + _MAX_CLEARING_MS)
        while True:
            left_ms = self.overhear()
            if not left_ms or ticks_diff(ticks_ms(), give_up_ms) >= 0:
                return
            yield left_ms

    def ask(
        self, request: "Request", timeout_ms: int, tail_ms: int
    ) -> "Generator[int, None, bytes]":
        """Sends the request and returns what came back, less its echo."""
        self.send(request)
        while self.line.sending:
            yield timeout_ms
        return (yield from self.await_reply(request, timeout_ms, tail_ms, self.has_echo(request)))

    def send(self, request: "Request") -> None:
        frame = request.frame
        self._size, self._timeout_ms = 0, _WRAP  # `_shorten` may be called while it leaves
        self.line.send(frame, len(frame))
        self._began_ms = request.asked_ms = ticks_ms()
        self._capture.record(DEVICE_SENT, frame, len(frame))

    def await_reply(
        self, request: "Request", timeout_ms: int, tail_ms: int, is_echoed: bool
    ) -> "Generator[int, None, bytes]":
        """For a request that has left. `is_echoed` is as `has_echo` gave it at that moment."""
        self._timeout_ms, self.is_whole = min(timeout_ms, self._timeout_ms), False
        self.line.reply_us = request._reply_bytes * self.line.char_us
        echo = request.frame if is_echoed else b""
        return self._end(request, (yield from self._listen(request, echo, tail_ms)))

    def has_echo(self, request: "Request") -> bool:
        line = self.line
        if line.settings["echo"] or not request.mirrored:
            return True
        return bool(line.uart.any() >= len(request.frame) - 1 and line.late_us < line.gap_us)

    def listen_on(
        self, request: "Request", timeout_ms: int, tail_ms: int
    ) -> "Generator[int, None, bytes]":
        """Returns a second reply to the last request, if one comes."""
        self._timeout_ms = timeout_ms
        reply = self._end(request, (yield from self._listen(request, b"", tail_ms)))
        self.has_had_strays = self.has_had_strays or bool(reply)
        return reply

    def _end(self, request: "Request", reply: bytes) -> bytes:
        self.overran = self._size == MAX_REPLY_BYTES
        self._size = 0
        if reply:
            wire_ms = (len(request.frame) + len(reply)) * self.line.char_us // 1000
            self._answer_ms = max(0, ticks_diff(self._heard_ms, self._began_ms) - wire_ms)
            self._capture.record(DEVICE_REPLY, reply, len(reply))
        return reply

    def _is_stray(self, data: bytes, subject: "bytes | None") -> bool:
        """Whether these bytes are known to be a copy, or a late reply to another request."""
        if self.copies.count(data, subject or b""):
            return True
        late = self.unanswered.claim(data, subject)
        if late:
            self.copies.note(b"?", late, _STRAY_MS, 0)
        return bool(late)

    def _drop(self, data: bytes) -> None:
        self._capture.record(DEVICE_UNASKED, data, len(data))
        self.unasked_bytes = (self.unasked_bytes + len(data)) & _WRAP
        self.has_had_strays = True
        self._size = 0

    def _shorten(self, left_ms: int, least_ms: int) -> None:
        """Ends the wait for a reply to begin within `left_ms`, but not before `least_ms` of it."""
        spent_ms = ticks_diff(ticks_ms(), self._began_ms)
        self._timeout_ms = min(self._timeout_ms, max(least_ms, spent_ms + left_ms))

    def _gather(self, request: "Request", timeout_ms: int) -> "Generator[int, None, bytes]":
        """Sends nothing, and returns what has come since the last call. A stall gives nothing."""
        began_ms = now_ms = ticks_ms()
        pause_ms = self._pause_ms()
        judged = 0
        while self._size < MAX_REPLY_BYTES and ticks_diff(now_ms, began_ms) < timeout_ms:
            if self._has_stalled():
                break
            self._take()
            news = self._size - judged
            if news >= _STREAM_BYTES or (news and ticks_diff(now_ms, self._heard_ms) >= pause_ms):
                judged = self._size
                if request.is_complete(self._without(b"")):
                    break
            yield pause_ms if news else timeout_ms - ticks_diff(now_ms, began_ms)
            now_ms = ticks_ms()
        if self._has_stalled():
            self._discard()
        data = self._without(b"")
        self._size = 0
        request._spent_ms = abs(ticks_diff(now_ms, self._gathered_ms))
        self._gathered_ms = now_ms
        if data:
            self._capture.record(DEVICE_REPLY, data, len(data))
        return data

    def _has_stalled(self) -> bool:
        return abs(ticks_diff(ticks_ms(), self._taken_ms)) > _STALL_MS

    def _discard(self) -> None:
        self._take()
        while self._size:
            self._size = 0
            self._take()

    def _pause_ms(self) -> int:
        """Two characters, and enough for the clock's rounding."""
        return self.line.char_us // 500 + 2

    def _listen(
        self, request: "Request", echo: bytes, tail_ms: int
    ) -> "Generator[int, None, bytes]":
        began_ms = ticks_ms()
        char_us = self.line.char_us
        pause_ms = self._pause_ms()
        tail_ms += pause_ms
        longest_ms = tail_ms + request.linger_ms + MAX_REPLY_BYTES * char_us // 1000
        reply = b""
        judged = 0
        complete = False
        while True:
            now_ms = ticks_ms()
            self._take()
            quiet_ms = ticks_diff(now_ms, self._heard_ms)
            spent_ms = ticks_diff(now_ms, began_ms)
            if self._size == MAX_REPLY_BYTES or spent_ms > self._timeout_ms + longest_ms:
                return self._without(echo)
            if self._size > judged:
                if quiet_ms < pause_ms and self._size != request._reply_bytes:
                    yield pause_ms - quiet_ms
                    continue
                judged = self._size
                reply = self._without(echo)
                complete = bool(reply) and request.is_complete(reply)
                if reply and not complete and request is self.unanswered.write:
                    answer = self.unanswered.behind_late_reply(reply, request)
                    if answer != reply:
                        self._is_stray(reply[: -len(answer)], request.subject)
                        reply, complete = answer, True
                if reply and not complete and self._is_stray(reply, request.subject):
                    echo = echo if len(reply) == judged else b""
                    self._drop(reply)
                    reply, judged = b"", 0
                elif reply:
                    self.is_whole = complete
            if complete:
                left_ms = request.linger_ms - quiet_ms
            else:
                left_ms = max(self._timeout_ms - spent_ms, tail_ms - quiet_ms if reply else 0)
            if left_ms <= 0:
                return reply
            yield left_ms

    def _without(self, echo: bytes) -> bytes:
        data = bytes(memoryview(self._buffer)[: self._size])
        at = data.find(echo, 0, len(echo) + 2) if echo else -1  # behind a glitch or two
        return data[at + len(echo) :] if at >= 0 else data

    def _take(self) -> None:
        self._taken_ms = ticks_ms()
        waiting = self.line.uart.any()
        if waiting:
            waiting = min(waiting, _CHUNK_BYTES, MAX_REPLY_BYTES - self._size)
            waiting = self.line.uart.readinto(self._chunk, waiting) or 0
            self._size = copy(self._buffer, self._size, self._chunk, 0, waiting)
            self.bytes_heard = (self.bytes_heard + waiting) & _WRAP
            self._heard_ms = ticks_ms()
