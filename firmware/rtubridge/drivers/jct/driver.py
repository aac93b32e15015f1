"""Reads and writes a controller's parameters, one per exchange, in the dialect that is set."""

from micropython import const

from rtubridge.counters import BAD_REPLIES, CHECKSUM_ERRORS
from rtubridge.drivers import Driver, Request
from rtubridge.drivers.jct.dialect import BAD_CHECK, NO_MATCH, Dialect
from rtubridge.drivers.jct.parameters import DECIMALS, FIRST_ADDRESS, NAMES, READABLE
from rtubridge.modbus import DEVICE_FAILURE, HOLDING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rtubridge.drivers import Talk
    from rtubridge.modbus.image import Image

_MISSES_TO_WITHHOLD = const(3)
_IGNORED = const(5)  # then silent twice more while others answer: asked only now and then
_SILENCES_TO_GIVE_UP = const(2)
_READ_ANSWERS = ("reply", "refused", "unknown")
_WRITE_ANSWERS = ("accepted", "refused", "unknown")


class Jct(Driver):
    TIMEOUT_MS = 300
    SETTLE_MS = 50
    _ASKS_AGAIN = True

    def __init__(self, image: "Image", options: "dict[str, Any]", peers: "list[Any]") -> None:
        super().__init__(image, options, peers)
        named = options["dialect"]
        self._dialect = None if named == "none" else Dialect(named, options["address"])
        renamed = options.get("symbols", {})
        self._symbols = [renamed.get(name, name.upper()).encode() for name in NAMES]
        self._misses = bytearray(READABLE)
        # Each controller starts elsewhere, so that a silent one holds up few of the others.
        self._first = len(peers) % READABLE
        self._second_chance = 0
        self._is_online = False
        self.on_offline()

    def poll(self) -> "Talk[bool]":
        if not self._dialect:
            return False
        self._second_chance = (self._second_chance + 1) % READABLE
        answered = missed_first = False
        silences = 0
        for turn in range(READABLE):
            index = (self._first + turn) % READABLE
            misses = self._misses[index]
            if misses == _IGNORED and index != self._second_chance:
                continue
            kind = yield from self._read(self._dialect, index)
            answered = answered or kind == "reply"
            missed_first = missed_first or not (kind or turn)
            if kind:
                silences = 0
            elif misses >= _MISSES_TO_WITHHOLD and (answered or self._is_online):
                self._misses[index] = min(misses + 1, _IGNORED)
            else:
                silences += 1
                if silences == _SILENCES_TO_GIVE_UP:
                    if not answered:
                        self._first = (index + 1) % READABLE
                    return False
        if answered and missed_first and not self._is_online:
            yield from self._read(self._dialect, self._first)  # it may have woken just after
        self._is_online = answered
        return answered

    def write(self, function: int, address: int, values: "list[int]") -> "Talk[int]":
        dialect, index = self._dialect, address - FIRST_ADDRESS
        if not dialect:
            return DEVICE_FAILURE
        text = dialect.format_value(values[0], DECIMALS[index])
        frame = dialect.build("write", self._symbols[index], text)
        kind, _ = yield from self._ask(dialect, frame, index, _WRITE_ANSWERS)
        is_accepted = kind == "accepted"
        if index < READABLE and (is_accepted or not kind):
            # A controller may acknowledge one value and keep another, as at its own limits.
            self.read_back(is_accepted)
            if not (yield from self._read(dialect, index)):
                if is_accepted:
                    self._withhold(index)
                if self._demand:
                    self._demand.note_shown(self._words(HOLDING, address, 1))  # to try again
        return 0 if is_accepted else DEVICE_FAILURE

    def _divide(self) -> "list[int]":
        return [self._words(HOLDING, FIRST_ADDRESS + index, 1) for index in range(READABLE)]

    def _read_part(self, index: int, wanted: int) -> "Talk[bool]":
        if not self._dialect:
            return False
        misses = self._misses[index]
        if misses == _IGNORED:
            self._second_chance = (self._second_chance + 1) % READABLE
            if self._second_chance:
                return False
        kind = yield from self._read(self._dialect, index)
        if not kind and misses >= _MISSES_TO_WITHHOLD:
            self._misses[index] = min(misses + 1, _IGNORED)
        return kind == "reply"

    def on_offline(self) -> None:
        self._is_online = False
        for index in range(READABLE):
            if self._misses[index] != _MISSES_TO_WITHHOLD:
                self._withhold(index)

    def _read(self, dialect: Dialect, index: int) -> "Talk[str]":
        """Returns the kind of answer, or "" for none that can be trusted."""
        frame = dialect.build("read", self._symbols[index])
        kind, text = yield from self._ask(dialect, frame, index, _READ_ANSWERS)
        if kind == "reply":
            value = dialect.parse_value(text, DECIMALS[index])
            if value is not None and self.image.fits(NAMES[index], value):
                self._store(index, value)
                return kind
            self.reject(BAD_REPLIES)
            kind = "unusable"
        # An answer that is no number means that the last one is no longer true.
        if kind or self._misses[index] >= _MISSES_TO_WITHHOLD - 1:
            self._withhold(index)
        else:
            self._misses[index] += 1
        return kind

    def _store(self, index: int, value: int) -> None:
        self.image.set(NAMES[index], value)
        self.image.publish()
        self._mark(index)
        self._misses[index] = 0
        if self.image.withheld:
            self.image.withhold(HOLDING, FIRST_ADDRESS + index, 1, 0)

    def _withhold(self, index: int) -> None:
        self._misses[index] = _MISSES_TO_WITHHOLD
        self.image.withhold(HOLDING, FIRST_ADDRESS + index, 1, DEVICE_FAILURE)

    def _ask(
        self, dialect: Dialect, frame: bytes, index: int, kinds: "tuple[str, ...]"
    ) -> "Talk[tuple[str, bytes]]":
        symbol = self._symbols[index]

        def is_answer(data: bytes) -> bool:
            return bool(_recognise(dialect, data, symbol, kinds)[0])

        tag = dialect.tag(kinds[0], symbol)
        reply = yield Request(frame, is_answer, tag=tag, is_answer=is_answer)
        kind, found = _recognise(dialect, reply, symbol, kinds)
        if reply and not kind:
            self.reject(CHECKSUM_ERRORS if found == BAD_CHECK else BAD_REPLIES)
        return kind, found


def _recognise(
    dialect: Dialect, reply: bytes, symbol: bytes, kinds: "tuple[str, ...]"
) -> "tuple[str, Any]":
    """The kind of answer and its value's text, or "" and why it is none."""
    failure = NO_MATCH
    bare = reply.lstrip(b"\0\xff")  # turnaround glitches; the last byte may also be a check
    for data in (bare, bare[:-1]) if bare[-1:] in (b"\0", b"\xff") else (bare,):
        for kind in kinds:
            found = dialect.match(kind, data, symbol)
            if isinstance(found, bytes):
                return kind, found
            failure = failure or found
        if "reply" in kinds and dialect._has_filler(data, symbol):
            return "reply", b""
    return "", failure


DRIVER = Jct
