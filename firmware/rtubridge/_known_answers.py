"""Checks each viper routine against known answers, so that a miscompiled one never serves.

Every buffer has room to spare, as a wrong routine may write beyond the place that it is given.
"""

from array import array

from rtubridge import native
from rtubridge.clock import ticks_add, ticks_ms
from rtubridge.modbus import _reads

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from rtubridge.modbus.unit import Unit

_TEXT = b"-123456789\x37\x4b-"  # the CRC catalogue's check text and its CRC, between two strays


def verdicts() -> "Iterator[tuple[str, bool]]":
    """Each routine's name, and whether it is right."""
    # Over all 256 bytes, so that a fault in the table shows too.
    yield "crc16", native.crc16(_TEXT, 1, 10) == 0x4B37 and _crc_of_every_byte() == 0xDE6C
    yield "last_crc_match", native.last_crc_match(_TEXT, 1, 13) == 11
    data = bytearray(32)
    yield "copy", native.copy(data, 2, _TEXT, 1, 3) == 5 and data == b"\0\0" + b"123" + bytes(27)
    same_start = native.same_start
    yield "same_start", same_start(_TEXT, b"-12x", 3) and not same_start(_TEXT, b"x12", 3)
    areas = array("H", [1, 0, 9, 0, 2, 0, 9, 20, 3, 40000, 40009, 40] + [0] * 36)
    found = [native.find_area(areas, 2, first, first + 9) for first in (0, 40000, 1)]
    yield "find_area", found == [4, 8, -1]
    counts = array("I", [0x0102, 0x30304, 0x1FFFFFFF] + [0] * 45)
    native.bump(counts, 2, 8)
    yield "bump", list(counts) == [0x0102, 0x30304, 7] + [0] * 45
    counts[2] = 7
    end = native.put_words(data, 1, counts, 3)
    yield "put_words", end == 7 and data == b"\0\1\2\3\4\0\7" + bytes(25)
    yield from _read_verdicts()


class _Unit:
    """A unit, its image and its layout in one: holding registers 0-3, and coils 300-308."""

    functions = (1, 3)
    state = 1
    renewed_ms = -1
    standby = None
    withheld = ((6, 7, 6),)
    areas = array("H", [1, 0, 3, 0, 16, 300, 308, 8] + [0] * 40)
    live = b"abcdefgh" + b"\0\1\0\0" * 4 + b"\0\1"

    def __init__(self) -> None:
        self.image = self.layout = self


def _read_verdicts() -> "Iterator[tuple[str, bool]]":
    unit: Unit = _Unit()  # type: ignore[assignment]
    found = [_reads.locate(unit, 1, address, 2) for address in (1, 2, 3)]
    for age_ms in (60_000, 0):
        unit.renewed_ms = ticks_add(ticks_ms(), -age_ms)
        found.append(_reads.locate(unit, 16, 300, 1))
    unit.renewed_ms = -1
    yield "locate", found == [2, -6, -2, -4, 8]
    words, bits, reply = b"\1\3\0\1\0\2", b"\1\1\1\x2c\0\x09", bytearray(32)
    found = [_reads.judge(unit, each, reply) for each in (b"\1\4" + words[2:], words, bits)]
    yield "judge", found == [-1, 2, 8] and reply[2] == 2
    sizes = _reads.fill(unit, words, 2, reply), _reads.fill(unit, bits, 8, reply)
    yield "fill", sizes == (7, 5) and reply[3:8] == b"\x55\1ef\0"
    asked = bytearray(8)
    _reads.note_asked(asked, 12, 11)
    yield "note_asked", asked == b"\xc0\xff\1" + bytes(5)


def require_right() -> None:
    for name, is_right in verdicts():
        if not is_right:
            raise RuntimeError(
                "the viper routine %s gives wrong answers; compile with mpy-cross 1.28 or later"
                % name
            )


def _crc_of_every_byte() -> int:
    return native.crc16(bytes(range(256)), 0, 256)
