"""A unit's registers, kept high byte first so that a reply is a plain copy."""

from struct import pack, unpack

from machine import disable_irq, enable_irq
from micropython import const

from rtubridge.modbus import COILS, HOLDING, ILLEGAL_ADDRESS, ILLEGAL_VALUE, LOCAL, WRITE_ONLY
from rtubridge.modbus._reads import note_asked
from rtubridge.native import find_area

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from rtubridge.drivers._standby import Standby

# A field's slot is one small integer: its byte offset, its size in words, and these flags.
SIGNED = const(2)
LOW_WORD_FIRST = const(1)
_FLOAT = const(1 << 24)
_WORDS_SHIFT = const(2)
_MAX_WORDS = const(63)
_OFFSET_SHIFT = const(8)
_MAX_OFFSET = const(0xFFFF)

_COIL_RULES = const(0x10000)  # added to a coil's address in `Layout.allowed`
_LARGEST_FLOAT = 3.4028234e38


def _slot(offset: int, words: int, signed: bool, low_word_first: bool, is_float: bool) -> int:
    if offset > _MAX_OFFSET or words > _MAX_WORDS:
        raise ValueError("a value may have %d registers, and a map 32768" % _MAX_WORDS)
    flags = SIGNED * signed | LOW_WORD_FIRST * low_word_first | _FLOAT * is_float
    return offset << _OFFSET_SHIFT | words << _WORDS_SHIFT | flags


def _offset_of(slot: int) -> int:
    return slot >> _OFFSET_SHIFT & _MAX_OFFSET


def _words_of(slot: int) -> int:
    return slot >> _WORDS_SHIFT & _MAX_WORDS


def _is_float(slot: int) -> bool:
    return bool(slot & _FLOAT)


def _rule_key(table: int, address: int) -> int:
    return address + _COIL_RULES if table & COILS else address


def _float_bits(value: float) -> int:
    bits: int = unpack(">I", pack(">f", value))[0]
    return bits


def _rank(slot: int, raw: int) -> int:
    """An integer that sorts as the raw value does, so that every runtime judges a float alike."""
    sign = 1 << (16 * _words_of(slot) - 1)
    if raw & sign and slot & (SIGNED | _FLOAT):
        return sign - raw if slot & _FLOAT else raw - 2 * sign
    return raw


class Layout:
    """What the board keeps of a register map. Units with one driver share it.

    `areas` has a row for each area, in the order of the image. Rows that span joined areas follow.
    """

    gaps_read_zero = True  # so that a gap which the device lacks could pass for a reading
    missing = ""  # " name=hex" of each field's "not available", as the image holds it

    def __init__(self, functions: "tuple[int, ...]", areas: "array[int]", blank: bytearray) -> None:
        self.functions = functions
        self.areas = areas  # rows of (tables, first address, last address, byte offset), then 0
        self.blank = blank
        self.slots: dict[str, int] = {}
        self.allowed: dict[int, tuple[int, ...]] = {}  # writable address: low, high, low, high...
        self.settings: dict[str, int] = {}  # converter setting: the address that shows it
        self._wide: dict[int, int] = {}  # writable address of a value of several words: its slot
        self._fixed = ""  # " name=slot" of each field that is left out of `slots`
        # Masks in which bit n is word n of the image: in a field, and its second or later word.
        self._used = self._joined = 0

    def offset(self, table: int, address: int, count: int = 1) -> int:
        """The byte offset of a run of registers that lies within one area, or -1."""
        row = find_area(self.areas, table, address, address + count - 1)
        if row < 0 or count < 1:
            return -1
        return self.areas[row + 3] + 2 * (address - self.areas[row + 1])

    def _judge(self, table: int, address: int, values: "list[int]") -> int:
        """The exception that a write gets, or 0. Signed one-word values are made negative."""
        refusal = at = 0
        while at < len(values):
            key = _rule_key(table, address + at)
            rule, slot = self.allowed.get(key), self._wide.get(key)
            end = at + (_words_of(slot) if slot else 1)
            if not rule or end > len(values) or address + end > _COIL_RULES:
                return ILLEGAL_ADDRESS
            if slot:
                value = 0
                for index in range(at, end):
                    index = at + end - 1 - index if slot & LOW_WORD_FIRST else index
                    value = value << 16 | values[index]
                value = _rank(slot, value)
            else:
                if rule[0] < 0 and values[at] & 0x8000:
                    values[at] -= 0x10000
                value = values[at]
            if not any(rule[n] <= value <= rule[n + 1] for n in range(0, len(rule), 2)):
                refusal = ILLEGAL_VALUE
            at = end
        return refusal


class Image:
    """Drivers change a draft by field name, then `publish` it whole: no value is ever torn."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.live = bytearray(layout.blank)  # never replaced, and changed only with interrupts off
        # A bit for each word of `live`, the first in bit 0. Reads set them; the poller clears them.
        self.asked = bytearray((len(self.live) + 15) // 16)
        self.withheld: list[tuple[int, int, int]] = []  # first and last byte offset, exception
        self.forces: dict[int, tuple[int, int]] = {}  # byte offset: mask, value
        self.standby: Standby | None = None  # what may be read while the device is offline
        self._draft: bytearray | None = None  # none while it would only repeat `live`
        self._edition = 0  # changes whenever what is served may have

    def fits(self, name: str, value: float) -> bool:
        slot = self.layout.slots[name]
        if slot & _FLOAT:
            return not abs(value) > _LARGEST_FLOAT
        bits = 16 * _words_of(slot)
        if not isinstance(value, int):
            return False
        return value >> (bits - 1) in (0, -1) if slot & SIGNED else value >> bits == 0

    def set(self, name: str, value: float) -> None:
        # MicroPython would wrap an oversized value in silence.
        if not self.fits(name, value):
            raise ValueError("%s does not fit %s" % (value, name))
        slot = self.layout.slots[name]
        raw = _float_bits(value) if slot & _FLOAT else int(value)
        words = _words_of(slot)
        at = _offset_of(slot) + (0 if slot & LOW_WORD_FIRST else 2 * words - 2)
        draft = self._draft or self._open_draft()
        while words:
            draft[at] = (raw >> 8) & 0xFF
            draft[at + 1] = raw & 0xFF
            at += 2 if slot & LOW_WORD_FIRST else -2
            raw >>= 16
            words -= 1

    def set_text(self, name: str, text: bytes, pad: bytes = b"\0") -> None:
        slot = self.layout.slots[name]
        size = 2 * _words_of(slot)
        at = _offset_of(slot)
        self._open_draft()[at : at + size] = (text + (pad or b"\0") * (size - len(text)))[:size]

    def set_raw(self, table: int, address: int, data: bytes) -> None:
        """Stores registers as they came off a wire, high byte first."""
        if len(data) & 1:
            raise ValueError("%d bytes are not whole registers" % len(data))
        at = self._run_at(table | (WRITE_ONLY if table == HOLDING else 0), address, len(data) >> 1)
        self._open_draft()[at : at + len(data)] = data

    def publish_raw(self, table: int, address: int, data: bytes) -> None:
        """`set_raw` and `publish` in one, as a full heap may have no room for a draft."""
        if self._draft or self.forces or len(data) & 1:
            self.set_raw(table, address, data)
            self.publish()
            return
        at = self._run_at(table, address, len(data) >> 1)
        self._edition = (self._edition + 1) & 0xFFFF
        interrupts = disable_irq()
        try:
            self.live[at : at + len(data)] = data
        finally:
            enable_irq(interrupts)

    def _run_at(self, table: int, address: int, count: int) -> int:
        at = self.layout.offset(table, address, count or 1)
        if at < 0:
            raise ValueError("no area has %d registers from 0x%04X" % (count, address))
        return at

    def _open_draft(self) -> bytearray:
        self._draft = self._draft or self.live[:]
        return self._draft

    def get(self, name: str) -> int:
        """The draft's value, or the one it is forced to. An f32 gives a float."""
        return self._join(self.layout.slots[name], True)

    def pinned(self, name: str) -> "int | None":
        """Only what is forced of a field, other bits being 0. None if nothing is."""
        slot = self.layout.slots[name]
        for at in self.forces:
            if 0 <= at - _offset_of(slot) < 2 * _words_of(slot):
                return self._join(slot, False)
        return None

    def _join(self, slot: int, with_draft: bool) -> int:
        words = _words_of(slot)
        at = _offset_of(slot) + (2 * words - 2 if slot & LOW_WORD_FIRST else 0)
        value = self._word(at, with_draft)
        if slot & SIGNED and value & 0x8000:
            value -= 0x10000
        while words > 1:
            at += -2 if slot & LOW_WORD_FIRST else 2
            value = value << 16 | self._word(at, with_draft)
            words -= 1
        return unpack(">f", pack(">I", value))[0] if slot & _FLOAT else value

    def _word(self, at: int, with_draft: bool) -> int:
        draft = self._draft or self.live
        word = draft[at] << 8 | draft[at + 1] if with_draft else 0
        force = self.forces.get(at)
        return word & ~force[0] | force[1] if force else word

    def force(self, at: int, mask: int, value: "int | None") -> None:
        """Pins the bits of `mask` in one register, or releases them if `value` is None."""
        if at & 1 or not 0 <= at < len(self.live):
            raise ValueError("no register starts at byte %d" % at)
        old_mask, old_value = self.forces.pop(at, (0, 0))
        if value is not None:
            self.forces[at] = old_mask | mask, old_value & ~mask | value & mask
        elif old_mask & ~mask:
            self.forces[at] = old_mask & ~mask, old_value & ~mask

    def withhold(self, table: int, address: int, count: int, exception: int) -> None:
        """Makes reads of these registers fail with `exception`; 0 serves them again."""
        first = self._run_at(table & ~(WRITE_ONLY | LOCAL), address, count)
        self._edition = (self._edition + 1) & 0xFFFF
        last = first + 2 * count - 1
        kept = []
        for low, high, code in self.withheld:
            if code == exception and first <= high + 1 and low <= last + 1:
                first, last = min(first, low), max(last, high)  # every read searches this list
                continue
            if low < first:
                kept.append((low, min(high, first - 1), code))
            if high > last:
                kept.append((max(low, last + 1), high, code))
        if count:
            self.withheld = kept + [(first, last, exception)] if exception else kept

    def publish(self) -> None:
        served = self._open_draft()
        if self.forces:
            served = served[:]
            for at in self.forces:
                word = self._word(at, True)
                served[at] = word >> 8
                served[at + 1] = word & 0xFF
        else:
            self._draft = None
        self._edition = (self._edition + 1) & 0xFFFF
        interrupts = disable_irq()
        try:
            self.live[:] = served
        finally:
            enable_irq(interrupts)

    def _note_asked(self, at: int, count: int) -> None:
        note_asked(self.asked, at, count)
