"""A Modbus master that mirrors whatever its unit's layout has, and passes writes through.

A read that the device refuses for its addresses is narrowed down to the values that it lacks.
"""

from micropython import const

from rtubridge.drivers import Driver
from rtubridge.drivers._mirror import wire
from rtubridge.drivers._mirror.blocks import divide
from rtubridge.modbus import (
    COILS,
    DEVICE_FAILURE,
    HOLDING,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    INPUT,
    WRITE_COIL,
    WRITE_COILS,
    WRITE_MANY,
    WRITE_ONE,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge._types import DeviceOptions, Json
    from rtubridge.drivers import Talk
    from rtubridge.drivers._mirror.blocks import Block, Span
    from rtubridge.modbus.image import Image

_MISSES_TO_WITHHOLD = const(3)
_ASK_LATER = (5, 6)  # the exceptions "acknowledge" and "busy"
_ASK_FOR_LESS = (ILLEGAL_ADDRESS, ILLEGAL_VALUE)  # either may mean only that a read is too long
_SAMPLES = const(3)  # values tried before a block that is refused is taken to be lacking whole
_READS_PER_RECHECK = const(100)  # of one value that the device lacked
_MAX_LISTED = const(16)


class Mirror(Driver):
    SETTLE_MS = 50
    SETS_BY_NAME = False
    _ASKS_AGAIN = True
    _WHOLE_WHEN_ALONE = False

    _MOST_WORDS = 125  # in one read
    _OWN_WORDS = 0  # at the end of the map; the converter supplies them
    _TAKES_SINGLE_WRITES = True  # if not, function 06 goes out as 16

    # Masks of image words: those that the device lacks, and those that no read may run into.
    _lacking = _cuts = 0
    _is_online = False
    _refusal = 0  # the exception that it gave to the last read
    _reads = 0
    _first = 0  # the block that a poll starts with

    def __init__(self, image: "Image", options: "DeviceOptions", peers: "list[Driver]") -> None:
        super().__init__(image, options, peers)
        for twin in peers:
            if isinstance(twin, Mirror) and twin.image.layout is image.layout:
                self._blocks: list[Block] = twin._blocks
                self._nothing_served: list[tuple[int, int, int]] = twin._nothing_served
                break
        else:
            self._blocks = divide(image.layout, self._MOST_WORDS, self._OWN_WORDS)
            for block in self._blocks:
                self._withhold(block, 0, block.size, DEVICE_FAILURE)
            self._nothing_served = image.withheld
        self._misses = bytearray(2 * len(self._blocks))  # of each block whole, then in part
        image.withheld = self._nothing_served  # such a list is replaced, and never changed

    def poll(self) -> "Talk[bool]":
        is_good = has_answered = False
        count = len(self._blocks)
        for turn in range(count):
            index = (self._first + turn) % count
            outcome = yield from self._read_block(index, 0)
            if outcome == wire.SILENT and not has_answered:
                self._first = (index + 1) % count  # it may ignore only this block
                return False
            if outcome < 0 and not self._is_online:
                outcome = yield from self._read_block(index, 0)  # its next turn may be far off
            has_answered = True
            is_good = is_good or not outcome
        self._is_online = self._is_online or is_good
        return is_good or not count

    def write(self, function: int, address: int, values: "list[int]") -> "Talk[int]":
        table = COILS if function in (WRITE_COIL, WRITE_COILS) else HOLDING
        if function == WRITE_ONE and not self._TAKES_SINGLE_WRITES:
            function = WRITE_MANY
        outcome, kept = yield from wire.write(self, function, address, values)
        if outcome > 0:
            return outcome
        self.read_back(not outcome)
        at = self.image.layout.offset(table, address, len(values))
        if at >= 0:  # or it cannot be read
            words = self._words(table, address, len(values))
            is_read = yield from self._read_back(words, not outcome)
            if kept and is_read and self.image.live[at : at + 2] != kept:
                return DEVICE_FAILURE  # the echo was neither the value sent nor the one kept
        return outcome and DEVICE_FAILURE

    def on_offline(self) -> None:
        self._is_online = False
        if self._lacking or self._cuts:
            self._lacking = self._cuts = 0
        self.image.withheld = self._nothing_served

    def _divide(self) -> "list[int]":
        return [block.mask(0, block.size) for block in self._blocks]

    def _read_part(self, index: int, wanted: int) -> "Talk[bool]":
        return not (yield from self._read_block(index, wanted))

    def _facts(self) -> "Json":
        lacking = [[block.function, block.address + span[0]] for block, span in self._lacked()]
        return {"refusal": self._refusal or None, "lacking": lacking[:_MAX_LISTED]}

    def _read_block(self, index: int, wanted: int) -> "Talk[int]":
        """Returns 0 if it gave any reading, or else what came of the last request."""
        self._reads = (self._reads + 1) & 0xFFFF
        if self._lacking and self._reads % _READS_PER_RECHECK == 0:
            yield from self._recheck()
        block, tally = self._blocks[index], 2 * index + bool(wanted)
        spans = self._spans(block, wanted)
        outcome, lacked = ILLEGAL_ADDRESS, self._lacking
        is_good = has_sampled = has_missed = False
        while spans:
            first, end = spans.pop(0)
            outcome = yield from self._fetch(block, first, end)
            if not outcome:
                is_good = True
            elif outcome < 0 or outcome in _ASK_LATER:
                misses = min(self._misses[tally] + (not has_missed), _MISSES_TO_WITHHOLD)
                self._misses[tally], has_missed = misses, True
                if misses < _MISSES_TO_WITHHOLD and self._is_online:
                    return 0 if is_good else outcome
                if not is_good:
                    end, spans = (spans[-1][1] if spans else end), []
                self._withhold(block, first, end, max(outcome, DEVICE_FAILURE))
            elif outcome in _ASK_FOR_LESS:
                if not (is_good or has_sampled):
                    has_sampled, is_good = True, (yield from self._sample(block))
                if is_good:
                    spans = self._narrow(block, first, end, outcome) + spans
                else:
                    self._withhold(block, first, end, outcome)
            else:
                self._withhold(block, first, end, outcome)
        if self._lacking != lacked:
            self._cuts &= ~block.mask(0, block.size)  # what it lacks may explain them all
        if not has_missed:
            self._misses[tally] = 0
        self._mark(index, wanted or -1)
        return 0 if is_good else outcome

    def _spans(self, block: "Block", wanted: int) -> "list[Span]":
        most_words = self._MOST_WORDS
        if self._reply_room and block.table & (HOLDING | INPUT):
            most_words = (self._reply_room - wire.READ_REPLY_OVERHEAD_BYTES) // 2
        return block.spans(wanted, self._lacking, self._cuts, most_words)

    def _sample(self, block: "Block") -> "Talk[bool]":
        """Whether the device has anything of a block. Each call tries other values."""
        values = block.values()
        count = min(len(values), _SAMPLES) if len(values) > 1 else 0
        turn = self._reads // len(self._blocks)
        for n in range(count):
            span = values[(turn + n * len(values) // count) % len(values)]
            outcome = yield from self._fetch(block, *span)
            if outcome <= 0:
                return not outcome
        return False

    def _narrow(self, block: "Block", first: int, end: int, exception: int) -> "list[Span]":
        """Returns the halves of a refused span, or remembers that its one value is lacking."""
        middle = block.middle(first, end)
        if middle:
            self._cuts |= block.mask(middle, middle + 1)
            return [(first, middle), (middle, end)]
        self._lacking |= block.mask(first, end)
        self._withhold(block, first, end, 0 if block.is_gap(first) else exception)
        return []

    def _lacked(self) -> "list[tuple[Block, Span]]":
        lacking = self._lacking
        blocks = [block for block in self._blocks if lacking & block.mask(0, block.size)]
        return [(b, span) for b in blocks for span in b.values() if lacking & b.mask(*span)]

    def _recheck(self) -> "Talk[None]":
        """Some devices lack a value only while they start up, or at night."""
        lacked = self._lacked()
        if lacked:
            block, span = lacked[self._reads // _READS_PER_RECHECK % len(lacked)]
            if not (yield from self._fetch(block, *span)):
                self._lacking = self._cuts = 0

    def _read_back(self, words: int, has_changed: bool) -> "Talk[bool]":
        is_read = True
        for block in self._blocks:
            for first, end in (
                self._spans(block, words) if words & block.mask(0, block.size) else ()
            ):
                outcome = yield from self._fetch(block, first, end)
                if outcome and has_changed:
                    self._withhold(block, first, end, outcome if outcome > 0 else DEVICE_FAILURE)
                if outcome:
                    is_read = False
                    self.image._note_asked(2 * (block.word + first), end - first)  # to try again
        return is_read

    def _fetch(self, block: "Block", first: int, end: int) -> "Talk[int]":
        """Reads a span, and serves it if it came."""
        address = block.address + first
        outcome, data = yield from wire.read(self, block.function, address, end - first)
        if outcome or self._refusal:
            self._refusal = max(outcome, 0)
        if not outcome:
            self._publish(block.table, address, data)
            if self.image.withheld:
                self._withhold(block, first, end, 0)
        return outcome

    def _publish(self, table: int, address: int, data: bytes) -> None:
        self.image.publish_raw(table, address, data)

    def _withhold(self, block: "Block", first: int, end: int, exception: int) -> None:
        self.image.withhold(block.table, block.address + first, end - first, exception)
