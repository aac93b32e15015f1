"""Finds the lines of one layout among whatever a text device sends, and reads their values."""

from micropython import const

from rtubridge.drivers._pattern import NO_MATCH, Pattern
from rtubridge.drivers._text_value import BLANK, MISFIT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from rtubridge.drivers._pattern import Part
    from rtubridge.drivers._text_value import TextValue

    # Each value's registers, or why it has none.
    Reading = list[tuple[TextValue, bytes | int]]

_CHECK_BYTES = const(2)  # any of which may look like the end of a line


class Reply(Pattern):
    def __init__(
        self,
        parts: "Sequence[Part]",
        check: "tuple[str, str]",
        address: int,
        values: "dict[str, TextValue]",
    ) -> None:
        super().__init__(parts, check[0], check[1], address)
        self._values = values
        self._is_checked = self._has_check()
        self._spare_ends = _CHECK_BYTES if self._is_checked and check[1] == "byte" else 0
        literals = b""
        self._tail = 0  # bytes after the last literal one
        for part in self.parts:
            if isinstance(part, bytes):
                literals, self._tail = literals + part, 0
            else:
                self._tail += self.size(part)
        self.literals = literals
        self.last_byte = literals[-1:]
        self._ends = literals.count(self.last_byte) if literals else 0
        first = next(part for part in self.parts if self.size(part))
        self._head = first if isinstance(first, bytes) else b""
        self._is_one_line = b"\r" not in literals and b"\n" not in literals
        # "2.34 kg" may be all that was heard of "12.34 kg".
        opening = values.get(first) if isinstance(first, str) else None
        self.hides_a_cut = bool(opening and not opening.codes and not self._is_checked)
        noise = b"\r\n" if self.hides_a_cut else b"\r\n\0\xff"
        self._noise = noise.replace(self._head[:1], b"") if self._head else noise

    def values(self) -> "list[TextValue]":
        names = (part[0] if isinstance(part, tuple) else part for part in self.parts)
        return [
            self._values[name] for name in names if isinstance(name, str) and name in self._values
        ]

    def find(self, data: bytes, seen: int) -> "Iterator[tuple[int, int, Reading | int]]":
        """The start, end and outcome of each line that ends after the first `seen` bytes."""
        at = data.find(self.last_byte, max(0, seen - self._tail)) if self.last_byte else -1
        while 0 <= at < len(data) - self._tail:
            yield self._line_to(data, at)
            at = data.find(self.last_byte, at + 1)

    def read(self, line: bytes) -> "Reading | int":
        """The line's values, or NO_MATCH or BAD_CHECK."""
        texts = self.match(line)
        if isinstance(texts, int):
            return texts
        reading: Reading = []
        for name, text in texts:
            if name == "_":
                continue
            value = self._values[name]
            data = value.read(text)
            if isinstance(data, int):
                if data == BLANK and value.missing:
                    data = value.missing
                # With no check, a blank may as well be a damaged line.
                elif data == MISFIT or (data == BLANK and not self._is_checked):
                    return NO_MATCH
            reading.append((value, data))
        return reading

    def _line_to(self, data: bytes, at: int) -> "tuple[int, int, Reading | int]":
        end = at + 1 + self._tail
        failure = NO_MATCH
        for back in range(1, self._ends + self._spare_ends + 1):
            at = data.rfind(self.last_byte, 0, at)
            if at >= 0 and back < self._ends:
                continue
            start = at + 1 + self._tail if at >= 0 else 0
            for line in self._without_lead(data[start:end]):
                found = self.read(line)
                if not isinstance(found, int):
                    return end - len(line), end, found
                failure = failure or found
            if at < 0:
                break
        return 0, end, failure

    def _without_lead(self, line: bytes) -> "Iterator[bytes]":
        line = line.lstrip(self._noise)
        yield line
        at = max(line.rfind(b"\r"), line.rfind(b"\n")) + 1 if self._is_one_line else 0
        if at:
            yield line[at:]
        # Behind a line that was cut short. Plain "T=" could be the end of another line's "SET=".
        if self._head and (self._is_checked or self._head[0] < 32):
            at = line.rfind(self._head, 0, len(line) - self._tail - 1)
            if at > 0:
                yield line[at:]
