"""Finds frames in what the Modbus line delivered. It reads no clock.

A frame is known by its length and CRC. It may start only where the last one ended or after a
silence, give or take turnaround noise. That survives:

- frames glued together by a late read, or split by FIFO and USB latency;
- stray bytes before and after a frame;
- neighbours' requests and replies, whatever their data holds;
- fragments that never complete, and floods longer than any frame.
"""

from micropython import const

from rtubridge.counters import BAD_FRAMES, CRC_ERRORS, NOISE, OVERRUNS
from rtubridge.modbus import BROADCAST, MAX_FRAME_BYTES, READ_COILS, READ_INPUT
from rtubridge.modbus.shapes import reply_size, request_size
from rtubridge.native import copy, crc16, last_crc_match

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Container

_MAX_GLITCH_BYTES = const(8)
_MIN_FRAME_BYTES = const(4)
# With more than this waiting, the first frame is either complete or no frame.
CROWDED_BYTES = const(264)
CAPACITY_BYTES = const(392)
_MAX_SILENCES = const(12)
# What a UART makes of one low pulse, by its length. 0xF8 and up are no unit's address either.
_GLITCHES = (0x00, 0x80, 0xC0, 0xE0, 0xF0)
_UNFINISHED = const(-1)


class Framer:
    def __init__(self, units: "Container[int]", dropped: "Callable[[int, int], None]") -> None:
        """`dropped(reason, size)` hears of bytes at the head of `buffer` that are no frame."""
        self.buffer = bytearray(CAPACITY_BYTES)
        self.length = 0
        self.is_reply = False  # of the frame that `find` last returned
        self.flooded = False  # in the middle of a flood: nothing can start before a silence
        self._units = units
        self._dropped = dropped
        self._silences: list[int] = []  # where in the buffer a byte came after a silence

    def note_silence(self) -> None:
        self.flooded = False
        if self.length:
            if len(self._silences) == _MAX_SILENCES:
                self._silences.pop(0)
            self._silences.append(self.length)

    def add(self, chunk: bytearray, size: int) -> None:
        if not self.flooded:
            self.length = copy(self.buffer, self.length, chunk, 0, size)

    def find(self, stale: bool) -> int:
        """Brings the next frame to the head and returns its size, or 0.

        `stale` says that no more bytes will come for what is here.
        """
        size = self._measure(0, stale)
        start = self._overlap(size) if size > 0 else self._search(stale, size == _UNFINISHED)
        if size > 0 and not start:
            return size
        if start:
            self.drop(start)
            return self.find(stale)
        if stale:
            self.drop(self.length)
        elif self.length > CROWDED_BYTES:
            self._make_room()
        return 0

    def consume(self, size: int) -> None:
        self.length -= size
        if self.length:
            copy(self.buffer, 0, self.buffer, size, self.length)
        if self._silences:
            self._shift_silences(size)

    def drop(self, size: int) -> None:
        """Discards the first `size` bytes, reporting each burst among them."""
        while size:
            burst = min(size, self._silence_after(0) or size)
            self._dropped(self._fault(burst), burst)
            self.consume(burst)
            size -= burst

    def is_noise_from(self, start: int) -> bool:
        """Whether the rest is only a stray byte or glitches, with no silence before them."""
        if self._silences and self._silences[-1] >= start:
            return False
        return self.length - start <= 1 or self._are_glitches(start, self.length)

    def _measure(self, start: int, stale: bool) -> int:
        """The size of the frame at `start`; 0 if there is none; _UNFINISHED if one may come."""
        have = self.length - start
        if have < _MIN_FRAME_BYTES or self.buffer[start] > 247:
            return 0
        request = request_size(self.buffer, start, have)
        self.is_reply = False
        if self._is_ours(start):
            if self._checks_out(start, request):
                return request
            if have < request <= MAX_FRAME_BYTES and not stale:
                return _UNFINISHED
        return self._measure_either(start, request) or self._measure_odd(start, request, stale)

    def _measure_either(self, start: int, request: int) -> int:
        reply = reply_size(self.buffer, start)
        if reply == request or not self._checks_out(start, reply):
            return request if self._checks_out(start, request) else 0
        # Both may check out: a frame followed by zeros does, and so can the start of a long one.
        if self._checks_out(start, request) and (request > reply + 2 or 0 < reply - request <= 2):
            return request
        self.is_reply = True
        return reply

    def _measure_odd(self, start: int, request: int, stale: bool) -> int:
        """A frame of unknown function, or not the length that its function implies."""
        have = self.length - start
        growing = not stale and have < MAX_FRAME_BYTES and self.buffer[start] != BROADCAST
        if growing and not self._is_ours(start) and self._falls_short(start, request):
            return _UNFINISHED
        end = start + min(have, MAX_FRAME_BYTES)
        if not self._is_open_ended(start, request):
            # Tried at every length, a fragment and the frames behind it would match too often.
            end = min(end, self._silence_after(start) or end)
        size = last_crc_match(self.buffer, start, end)
        if size >= _MIN_FRAME_BYTES:
            return size
        return _UNFINISHED if growing and self._is_open_ended(start, request) else 0

    def _falls_short(self, start: int, request: int) -> bool:
        return max(request, reply_size(self.buffer, start)) > self.length - start

    def _is_open_ended(self, start: int, request: int) -> bool:
        function = self.buffer[start + 1]
        return function < 0x80 and (not request or function in (8, 43))

    def _search(self, stale: bool, enclosed: bool) -> int:
        """Where a later frame starts, or 0.

        Inside a frame that may yet complete, only a read of ours counts. Any other request
        waits until that frame has completed or gone stale.
        """
        first = anchor = 0
        start = 1
        while True:
            size = self._measure(start, stale)
            if size > 0 and self._ends_cleanly(start + size, stale):
                first = first or start
                if not enclosed or self._is_our_read(start):
                    return first
            enclosed = enclosed or size == _UNFINISHED
            start += 1
            if start > anchor + 1 and not self._are_glitches(anchor, start):
                anchor = start = self._silence_after(anchor)
                if not anchor:
                    return 0

    def _overlap(self, size: int) -> int:
        """Where a request to us starts that the first `size` bytes have borrowed from, or 0.

        One time in 256, the byte that a cut frame lost is the one that the next begins with.
        """
        if size == self.length and not self._silences:
            return 0
        anchor = 0
        for start in range(1, min(size, self.length - _MIN_FRAME_BYTES + 1)):
            anchor = start if start in self._silences else anchor
            if self._is_ours(start) and (start <= anchor + 1 or self._are_glitches(anchor, start)):
                request = request_size(self.buffer, start, self.length - start)
                end = start + request
                beyond = end > size or (end == size and self._is_our_read(start))
                if beyond and self._checks_out(start, request):
                    return start
        return 0

    def _ends_cleanly(self, end: int, stale: bool) -> bool:
        return end in self._silences or self.is_noise_from(end) or self._measure(end, stale) > 0

    def _is_ours(self, start: int) -> bool:
        return self.buffer[start] in self._units or self.buffer[start] == BROADCAST

    def _is_our_read(self, start: int) -> bool:
        function = self.buffer[start + 1]
        return self.buffer[start] in self._units and READ_COILS <= function <= READ_INPUT

    def _checks_out(self, start: int, size: int) -> bool:
        if not 0 < size <= MAX_FRAME_BYTES or start + size > self.length:
            return False
        return crc16(self.buffer, start, start + size) == 0

    def _are_glitches(self, start: int, end: int) -> bool:
        if end - start > _MAX_GLITCH_BYTES or end > self.length:
            return False
        while start < end and (self.buffer[start] > 247 or self.buffer[start] in _GLITCHES):
            start += 1
        return start == end

    def _silence_after(self, position: int) -> int:
        for silence in self._silences:
            if silence > position:
                return silence
        return 0

    def _shift_silences(self, size: int) -> None:
        silences = self._silences
        while silences and (silences[0] < size or not self.length):
            silences.pop(0)
        for index in range(len(silences)):
            silences[index] -= size

    def _make_room(self) -> None:
        while self.length > CROWDED_BYTES:
            burst = self._silence_after(0)
            self.flooded = not burst
            self.drop(burst or self.length)

    def _fault(self, size: int) -> int:
        if size > MAX_FRAME_BYTES:
            return OVERRUNS
        if size < _MIN_FRAME_BYTES or self._are_glitches(0, size):
            return NOISE
        request = request_size(self.buffer, 0, size)
        return BAD_FRAMES if size < request and size != reply_size(self.buffer, 0) else CRC_ERRORS
