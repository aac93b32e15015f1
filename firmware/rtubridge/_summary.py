"""Summary units: other units' values side by side, so that one request reads a site."""

from micropython import const

from rtubridge.clock import ticks_diff, ticks_ms
from rtubridge.modbus import HOLDING
from rtubridge.modbus.image import LOW_WORD_FIRST, SIGNED, _is_float, _offset_of, _words_of
from rtubridge.modbus.unit import ONLINE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Iterator

    from rtubridge.modbus.unit import Unit

_ROUND_MS = const(500)  # ages and counters move without a new reading
_ROW = const(3)
_STATUS_BYTES = const(48)  # at the start of every image


class Summary:
    def __init__(
        self, unit: "Unit", sources: "list[tuple[Unit, array[int]]]", missing: "list[bytes]"
    ) -> None:
        """Each source has rows of: table, address, and a slot whose offset is in the summary.

        Above the table's 8 bits is the index in `missing` of the value's own "not available".
        """
        self.unit = unit
        self._missing = missing
        self._sources = sources
        self._seen = [-1] * len(sources)  # each source's edition and state, as last copied
        self._ages_s = [0] * len(sources)

    def gather(self, everything: bool) -> "Iterator[int]":
        """Copies from the sources that have changed, one at each step."""
        began_ms = ticks_ms()
        for index in range(len(self._sources)):
            source, rows = self._sources[index]
            edition = source.image._edition << 2 | source.state
            if everything or edition != self._seen[index]:
                self._seen[index] = edition
                self._ages_s[index] = self._copy(source, rows)
                self.unit.image.publish()
                yield 0
        if everything:
            self.unit.renewed_ms = began_ms  # the loop may have stalled between two steps
            self.unit.refresh(ONLINE, 1000 * max(self._ages_s))

    def _copy(self, source: "Unit", rows: "array[int]") -> int:
        """Returns the age of what could be had of the device's own values."""
        has_readings = False
        for row in range(0, len(rows), _ROW):
            table, address, slot = rows[row] & 0xFF, rows[row + 1], rows[row + 2]
            words = _words_of(slot)
            at = source.locate(table, address, words)
            has_readings = has_readings or at >= _STATUS_BYTES
            own = source.image.live[at : at + 2 * words]
            if at < 0 or own == self._missing[rows[row] >> 8]:
                data = _not_available(slot)
            else:
                data = _high_word_first(own, slot)
            source.image._note_asked(source.image.layout.offset(table, address), words)
            self.unit.image.set_raw(HOLDING, _offset_of(slot) // 2, data)
        return source.age_s() if has_readings else 0


def keep_up(summaries: "list[Summary]") -> "Iterator[int]":
    round_ms = None
    while True:
        is_due = round_ms is None or not 0 <= ticks_diff(ticks_ms(), round_ms) < _ROUND_MS
        if is_due:
            round_ms = ticks_ms()
        for summary in summaries:
            yield from summary.gather(is_due)
        yield _ROUND_MS // 2


def _high_word_first(data: bytearray, slot: int) -> bytes:
    if slot & LOW_WORD_FIRST:
        return b"".join(bytes(data[at : at + 2]) for at in range(len(data) - 2, -1, -2))
    return bytes(data)


def _not_available(slot: int) -> bytes:
    """NaN, the lowest signed number, or the largest unsigned one."""
    if _is_float(slot):
        return b"\x7f\xc0\0\0"
    size = 2 * _words_of(slot)
    return b"\x80" + bytes(size - 1) if slot & SIGNED else b"\xff" * size
