"""What a driver file says, once it has been checked."""

import struct
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

from rtubridge import modbus
from rtubridge.drivers._notation import ADDRESSES
from rtubridge.drivers._text_value import TextValue

if TYPE_CHECKING:
    from rtubridge.drivers._pattern import Part


class Type(NamedTuple):
    kind: str  # as `Field` calls it
    words: int  # 0 if the file says how many


TYPES = {
    "uint16": Type("u16", 1),
    "int16": Type("s16", 1),
    "uint32": Type("u32", 2),
    "int32": Type("s32", 2),
    "uint64": Type("u64", 4),
    "int64": Type("s64", 4),
    "float32": Type("f32", 2),
    "string": Type("text", 0),
    "bits": Type("bits", 0),
    "bool": Type("u16", 1),
}
BIT_TABLES = ("coil", "discrete")
# Each table, and the address spaces that it takes up.
TABLES = {
    "holding": {"holding"},
    "input": {"input"},
    "both": {"holding", "input"},
    "coil": {"coil"},
    "discrete": {"discrete"},
}
READ_FUNCTIONS = {
    "holding": modbus.READ_HOLDING,
    "input": modbus.READ_INPUT,
    "both": modbus.READ_HOLDING,
    "coil": modbus.READ_COILS,
    "discrete": modbus.READ_DISCRETE,
}
_LARGEST_FLOAT = 3.4028235e38


@dataclass
class Value:
    """`missing`, `allowed` and `example` are raw: as the registers hold them."""

    name: str
    table: str
    address: int
    type: str
    words: int
    low_word_first: bool = False
    scale: Fraction = Fraction(1)
    unit: str = ""
    about: str = ""
    area: str = ""
    codes: dict[int, str] | None = None
    bits: dict[int, str] | None = None
    missing: float | None = None
    allowed: tuple[float, ...] = ()
    example: float | str | None = None
    write_only: bool = False
    trend: bool | None = None
    number: str = "decimal"
    alarms: frozenset[int] = frozenset()  # of its codes or its bits
    manual: int = 0

    @property
    def kind(self) -> str:
        return TYPES[self.type].kind

    @property
    def last(self) -> int:
        return self.address + self.words - 1

    def span(self) -> tuple[float, float]:
        """The raw numbers that it can hold."""
        if self.kind == "f32":
            return -_LARGEST_FLOAT, _LARGEST_FLOAT
        count = 2 if self.type == "bool" else 1 << 16 * self.words
        low = -count // 2 if self.kind.startswith("s") else 0
        return low, low + count - 1

    def pack(self, raw: float | str) -> bytes:
        if isinstance(raw, str):
            return raw.encode().ljust(2 * self.words, b"\0")
        if self.kind == "f32":
            return self._ordered(struct.pack(">f", raw))
        return self._ordered(int(raw).to_bytes(2 * self.words, "big", signed=raw < 0))

    def unpack(self, data: bytes) -> float | str:
        if self.kind == "text":
            return data.split(b"\0")[0].decode("ascii", errors="replace")
        if self.kind == "f32":
            return float(struct.unpack(">f", self._ordered(data))[0])
        return int.from_bytes(self._ordered(data), "big", signed=self.kind.startswith("s"))

    def reader_arguments(
        self,
    ) -> tuple[int, str, int, bool, tuple[int, int], str, dict[bytes, int] | None, bytes | None]:
        """For the firmware's `TextValue`."""
        per_unit = self.scale.denominator, self.scale.numerator
        codes = {text.encode(): code for code, text in (self.codes or {}).items()}
        missing = None if self.missing is None else self.pack(self.missing)
        place = self.address, self.kind, self.words, self.low_word_first
        return *place, per_unit, self.number, codes or None, missing

    def reader(self) -> TextValue:
        return TextValue(*self.reader_arguments())

    def _ordered(self, data: bytes) -> bytes:
        words = [data[at : at + 2] for at in range(0, len(data), 2)]
        return b"".join(words[::-1] if self.low_word_first else words)


@dataclass
class Query:
    send: "tuple[Part, ...]"  # empty for a device that talks unasked
    reply: "tuple[Part, ...]"
    accepted: "tuple[Part, ...]"  # the reply without the spaces that only pad its numbers
    example: bytes | None = None


@dataclass
class Block:
    """Values that are near enough to be fetched together: an `Area` of the map."""

    name: str
    values: list[Value]

    @property
    def first(self) -> int:
        return self.values[0].address

    @property
    def last(self) -> int:
        return self.values[-1].last

    @property
    def table(self) -> str:
        return self.values[0].table


@dataclass
class Declaration:
    title: str
    protocol: str
    baud: int
    format: str
    data_bits: int
    values: list[Value]
    blocks: list[Block]
    queries: list[Query]
    check: tuple[str, str]  # `checksum` and `check_as`
    every_ms: int | None
    timeout_ms: int | None

    @property
    def listens(self) -> bool:
        return bool(self.queries) and not self.queries[0].send

    def addresses(self) -> range | None:
        """Those that the device can have; None if its lines carry none."""
        if self.protocol == "modbus":
            return range(1, 248)
        used = {part for each in self.queries for part in each.send + each.reply} & set(ADDRESSES)
        return range(256 if used == {"address_hex"} else 100) if used else None

    def values_in(self, query: Query) -> list[Value]:
        names = set(map(field_name, query.reply))
        return [value for value in self.values if value.name in names]


def field_name(part: "Part") -> str:
    """Empty for literal bytes."""
    return "" if isinstance(part, bytes) else part if isinstance(part, str) else part[0]
