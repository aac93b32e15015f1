"""Recognises a reply that a device has sent twice, by the replies of the last moments."""

from binascii import crc32

from micropython import const

from rtubridge.clock import ticks_add, ticks_diff, ticks_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge.drivers import Request

_SUM_MASK = const(0x3FFFFFFF)  # a small integer takes no heap
_MAX_RECENT = const(48)
_MAX_STEADY = const(64)
_NOISE_BYTES = const(1)
_LONGEST_MS = const(60_000)  # a time further ahead has wrapped


class Copies:
    def __init__(self) -> None:
        self._last = b""
        self._new: tuple[bytes, bytes, int, int] | None = None  # noted, and not yet filed
        self._shortest = _SUM_MASK  # no recent reply has fewer bytes
        self._sums: list[int] = []  # of the recent replies, the oldest first
        self._origins: list[tuple[int, int, int, int]] = []  # subject, last tick, size, tick asked
        # Subjects whose reply has proved to equal another's, as two thermometers' may.
        self._steady: dict[int, int] = {}
        self._writes = 0  # what was read before a write is another subject after it

    def note_if_new(self, request: "Request", reply: bytes, duration_ms: int) -> bool:
        """Quick, for a reply that cannot be a copy or hold one. `tidy` does the rest later."""
        size = len(reply)
        if self._new or crc32(reply) & _SUM_MASK in self._sums:
            return False
        may_overlap = size > self._shortest or size < len(self._last)
        if may_overlap and size != request._reply_bytes and self.overlaps(reply):
            return False
        self._new = request.subject, reply, ticks_add(ticks_ms(), duration_ms), request.asked_ms
        return True

    def note(self, subject: bytes, reply: bytes, duration_ms: int, asked_ms: int) -> None:
        if self.count(reply, subject):
            if len(self._steady) == _MAX_STEADY:
                self._steady.clear()
            self._steady[self._key(subject)] = _sum(reply)
        self._new = subject, reply, ticks_add(ticks_ms(), duration_ms), asked_ms
        self.tidy()

    def tidy(self) -> None:
        """Files the last reply, and forgets those that can no longer be copied."""
        sums, origins, now_ms = self._sums, self._origins, ticks_ms()
        if self._new:
            subject, self._last, until_ms, asked_ms = self._new
            key, total, self._new = self._key(subject), _sum(self._last), None
            if self._steady.get(key, total) != total:
                del self._steady[key]
            sums.append(total)
            origins.append((key, until_ms, len(self._last), asked_ms))
            self._shortest = min(self._shortest, len(self._last))
        while sums and (
            len(sums) > _MAX_RECENT or not 0 < ticks_diff(origins[0][1], now_ms) < _LONGEST_MS
        ):
            del sums[0], origins[0]
        if not sums:
            self._last, self._shortest = b"", _SUM_MASK

    def note_write(self) -> None:
        self._writes = (self._writes + 1) & 0xFFFF
        self._steady.clear()

    def count(self, reply: bytes, subject: bytes) -> int:
        """Of how many replies it may be a copy, those to `subject` apart."""
        self.tidy()
        sums, origins, total = self._sums, self._origins, _sum(reply)
        if total not in sums:
            return 0
        key = self._key(subject)
        if self._steady.get(key) == total:
            return 0
        return sum(each == total and origin[0] != key for each, origin in zip(sums, origins))

    def first_asked_ms(self, reply: bytes, subject: bytes) -> "int | None":
        """If it may be a copy of a reply to this very subject, when that one was asked for."""
        total, key = _sum(reply), self._key(subject)
        for each, origin in zip(self._sums, self._origins):
            if each == total and origin[0] == key:
                return origin[3]
        return None

    def overlaps(self, reply: bytes) -> bool:
        """Whether it may be a copy beside other bytes, or the last reply's with its start lost."""
        if self.leading_bytes(reply) or (self._last != reply and self._last.endswith(reply)):
            return True
        return any(_sum(reply[-size:]) in self._sums for size in self._sizes_below(len(reply)))

    def leading_bytes(self, reply: bytes) -> int:
        """The size of a copy that it begins with and goes beyond, or 0."""
        for size in self._sizes_below(len(reply)):
            if _sum(reply[:size]) in self._sums:
                return size
        return 0

    def _sizes_below(self, limit: int) -> "set[int]":
        return {origin[2] for origin in self._origins if _NOISE_BYTES < origin[2] < limit}

    def _key(self, subject: bytes) -> int:
        return _sum(subject) ^ self._writes


def _sum(data: bytes) -> int:
    return crc32(data) & _SUM_MASK
