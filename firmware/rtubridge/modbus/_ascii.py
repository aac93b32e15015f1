"""The slave of a line that speaks Modbus ASCII. A colon starts a frame, whatever came before."""

from micropython import const

from rtubridge import counters
from rtubridge.capture import ECHO, OTHER_REPLY, REQUEST
from rtubridge.clock import ticks_ms, ticks_us
from rtubridge.line import RX_BUFFER_BYTES
from rtubridge.modbus import MAX_FRAME_BYTES
from rtubridge.modbus._ascii_frames import (
    COLON,
    MALFORMED,
    MAX_FRAME_CHARS,
    decode,
    encode,
    run_end,
)
from rtubridge.modbus.shapes import _other_framing, reply_size, request_size
from rtubridge.modbus.slave import IDLE_US, Slave
from rtubridge.native import bump, copy, crc16, same_start

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge.capture import Capture
    from rtubridge.line import Line
    from rtubridge.modbus.unit import Unit

_PAUSE_US = const(1_000_000)  # the standard's longest between two characters of a frame
_LF = const(10)
_CRC_BYTES = const(2)
_MIN_RTU_BYTES = const(4)
_EXCEPTION = const(0x80)


class AsciiSlave(Slave):
    def __init__(self, line: "Line", units: "dict[int, Unit]", capture: "Capture") -> None:
        self._text = bytearray(MAX_FRAME_CHARS)  # a frame so far, or else stray bytes
        self._length = 0
        self._is_overheard = False  # it began while we were sending
        self._message = bytearray(MAX_FRAME_BYTES)
        super().__init__(line, units, capture)
        self._reply = bytearray(MAX_FRAME_CHARS)  # `_answer` keeps the first buffer
        self._own_counts["rtu_frames"] = 0

    def _forget_frames(self) -> None:
        super()._forget_frames()
        self._length = 0

    def _receive(self, waiting: int, now_us: int) -> None:
        if waiting >= RX_BUFFER_BYTES - 1:
            bump(self.counts, counters.OVERRUNS, 1)
            self.restart()
            return
        size = self._read(waiting)
        bump(self.counts, counters.BYTES, size)
        self._last_byte_us = now_us
        self._take(size, False)

    def _take(self, size: int, is_overheard: bool) -> None:
        self.active = True
        chunk, start = self._chunk, 0
        while start < size:
            end = run_end(chunk, start, size)
            if chunk[start] == COLON:
                self._drop()
                self._forgo_reply()
                self._is_overheard = is_overheard
            elif self._length + end - start > MAX_FRAME_CHARS:
                self._drop(counters.OVERRUNS)
            self._length = copy(self._text, self._length, chunk, start, end - start)
            if chunk[end - 1] == _LF and self._text[0] == COLON:
                self._end_frame()
            start = end

    def _use_silence(self, quiet_us: int) -> int:
        if self._asked:
            return self._reply_when_due(self._reply_gap_us - quiet_us)
        self.engaged = False
        if self._length:
            left_us = (_PAUSE_US if self._text[0] == COLON else self._silence_us) - quiet_us
            if left_us > 0:
                return left_us
            self._drop()
        self.active = False
        return IDLE_US

    def _end_frame(self) -> None:
        message = self._message
        size = decode(self._text, self._length, message)
        if self._is_overheard or (self._echo_since_ms is not None and self._is_echo(self._length)):
            self._drop(ECHO)
        elif size < 0:
            self._drop(counters.BAD_FRAMES if size == MALFORMED else counters.CRC_ERRORS)
        else:
            bump(self.counts, counters.FRAMES, 1)
            as_rtu = size + _CRC_BYTES
            is_reply = message[1] & _EXCEPTION or (
                as_rtu == reply_size(message, 0) != request_size(message, 0, as_rtu)
            )
            self._record(OTHER_REPLY if is_reply else REQUEST, self._length)
            self._length = 0
            if not is_reply:
                self._dispatch(message, size)

    def _drop(self, reason: int = 0) -> None:
        text, size = self._text, self._length
        if not size:
            return
        if not reason:
            reason = counters.BAD_FRAMES if text[0] == COLON else counters.NOISE
            if size >= _MIN_RTU_BYTES and not crc16(text, 0, size):
                self._count("rtu_frames", 1)
            elif _other_framing(text, size) == "tcp_frames":
                self._count("tcp_frames", 1)
        if reason != ECHO:
            bump(self.counts, reason, 1)
        self._record(reason, size)
        self._length = 0

    def _record(self, kind: int, size: int) -> None:
        self._capture.record(kind, self._text, size, self._last_byte_us)

    def _seal(self, size: int) -> None:
        self._reply_size = encode(self._answer, size, self._reply)

    def _judge_overheard(self) -> None:
        """A frame that began while we sent is dropped. After a stall, only our echo can be."""
        is_late = -self.line.left_us() >= self._reply_gap_us
        if is_late:
            self._echo_since_ms = ticks_ms()
            return
        self._last_byte_us = ticks_us()
        waiting = self._uart.any()
        while waiting > 0:
            size = self._read(waiting)
            self._take(size, True)
            waiting -= size or waiting
        if self._is_overheard:
            self._echo_since_ms = None

    def _is_echo(self, size: int) -> bool:
        is_due = self._echo_is_due()
        self._echo_since_ms = None
        return is_due and size == self._reply_size and same_start(self._text, self._reply, size)
