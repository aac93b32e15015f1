"""Divides a layout into blocks that one request can read, and a block into shorter spans.

Within a block, words count from its first. A span is a first word and the word after its last.
The registers between two joined areas are the tail of the block before them. They are asked for
apart from its values, and those that the device refuses are not served.
"""

from array import array

from micropython import const

from rtubridge.modbus import LOCAL
from rtubridge.modbus._handler import TABLE_READ_BY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from rtubridge.modbus.image import Layout

    Span = tuple[int, int]

_GAP_WORDS = const(8)  # a gap between values is dealt with in pieces of so many
_BRIDGED_WORDS = const(16)  # reading past these takes no longer than another request would
_TAIL_WORDS = const(64)  # in one request: nobody has said that the device takes a longer one
_REMEMBERED_PLANS = const(4)


class Block:
    def __init__(
        self, function: int, address: int, word: int, bounds: bytes, tail: int, layout: "Layout"
    ) -> None:
        self.function = function
        self.table = TABLE_READ_BY[function]
        self.address = address
        self.word = word  # where it starts in the image
        self.tail_at = bounds[-1]
        self.size = self.tail_at + tail
        # Where each value or piece of a gap starts, and the last one ends.
        self._bounds = array(
            "H", list(bounds) + list(range(self.tail_at, self.size, _GAP_WORDS))[1:]
        )
        if tail:
            self._bounds.append(self.size)
        self._used = layout._used >> word & ((1 << self.tail_at) - 1)
        self._gaps_read_zero = layout.gaps_read_zero
        self._plans: dict[tuple[int, int, int, int], list[Span]] = {}

    def mask(self, first: int, end: int) -> int:
        """As words of the image."""
        return ((1 << (end - first)) - 1) << (self.word + first)

    def is_gap(self, first: int) -> bool:
        """Whether it lies within an area, and is served even if the device lacks it."""
        return first < self.tail_at and not self._used >> first & 1

    def values(self) -> "list[Span]":
        bounds = self._bounds
        pieces = [(bounds[n], bounds[n + 1]) for n in range(len(bounds) - 1)]
        return [piece for piece in pieces if self._used >> piece[0] & 1]

    def middle(self, first: int, end: int) -> int:
        """Where to halve a span without splitting a value, or 0 if it is to stay whole."""
        inner = [bound for bound in self._bounds if first < bound < end]
        if inner:
            return inner[len(inner) // 2]
        # A gap must not read 0 where the device has a register. A tail is searched only at its
        # ends, which is where a master's read of an area runs on into it.
        if first < self.tail_at:
            is_searched = self._gaps_read_zero and self.is_gap(first)
        else:
            is_searched = first == self.tail_at or end == self.size
        if not is_searched or end - first == 1:
            return 0
        return first + (4 if end - first > 4 else 2 if end - first > 2 else 1)  # pairs stay whole

    def spans(self, wanted: int, lacking: int, cuts: int, most_words: int) -> "list[Span]":
        """The requests that cover `wanted`, avoid `lacking`, and start afresh at each of `cuts`."""
        own = (1 << self.size) - 1
        word = self.word
        key = wanted >> word & own or own, lacking >> word & own, cuts >> word & own, most_words
        if key not in self._plans:
            if len(self._plans) == _REMEMBERED_PLANS:
                self._plans.clear()
            self._plans[key] = self._plan(*key)
        return self._plans[key][:]

    def _plan(self, wanted: int, lacking: int, cuts: int, most_words: int) -> "list[Span]":
        spans: list[Span] = []
        may_extend = False
        for first, end in self._pieces(lacking ^ lacking << 1 | cuts):
            if first == self.tail_at:
                may_extend, most_words = False, min(most_words, _TAIL_WORDS)
            if (lacking | cuts) >> first & 1:
                may_extend = False
            if lacking >> first & 1 or not wanted >> first & ((1 << (end - first)) - 1):
                continue
            if may_extend:
                start, reach = spans[-1]
                if end - start <= most_words and first - reach <= _BRIDGED_WORDS:
                    first = spans.pop()[0]
            spans.append((first, end))
            may_extend = True
        return spans

    def _pieces(self, edges: int) -> "Iterator[Span]":
        """Each value and piece of a gap. A piece is divided again where `edges` has a bit."""
        first = 0
        for end in self._bounds[1:]:
            inner, at = edges >> first + 1 & ((1 << (end - first - 1)) - 1), first
            while inner:
                at += 1
                if inner & 1:
                    yield first, at
                    first = at
                inner >>= 1
            yield first, end
            first = end


def divide(layout: "Layout", most_words: int, own_words: int) -> "list[Block]":
    """`own_words`, at the end of the image, are not the device's."""
    blocks = []
    areas = layout.areas
    is_last = False
    row = 0
    while not is_last:
        tables, address, last, offset = areas[row : row + 4]
        row += 4
        is_last = not areas[row] or areas[row + 3] <= offset  # the rest only span these
        functions = [n for n, table in enumerate(TABLE_READ_BY) if tables & table]
        if tables & LOCAL or not functions:
            continue
        word, size = offset >> 1, last + 1 - address - own_words * is_last
        tail = 0 if is_last else (areas[row + 3] >> 1) - word - size
        while size > 0:
            # Blocks of about one size keep the longest wait for the line short.
            count = (size + most_words - 1) // most_words
            bounds = _bounds(layout, word, size, (size + count - 1) // count, most_words)
            block = Block(functions[0], address, word, bounds, tail * (bounds[-1] == size), layout)
            if block.values():
                blocks.append(block)
            word, address, size = word + bounds[-1], address + bounds[-1], size - bounds[-1]
    return blocks


def _bounds(layout: "Layout", word: int, size: int, enough: int, most_words: int) -> bytes:
    """Of the block that starts at `word`, with `size` words of its area left."""
    used, joined = layout._used >> word, layout._joined >> word
    edges = (used | used << 1) & ~joined
    bounds = bytearray(1)
    at = 0
    while bounds[-1] < enough:
        at += 1
        is_long_gap = at - bounds[-1] >= _GAP_WORDS and not joined >> at & 1
        if at == size or edges >> at & 1 or is_long_gap:
            if at > most_words and bounds[-1]:
                break
            bounds.append(at)
    return bytes(bounds)
