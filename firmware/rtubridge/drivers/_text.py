"""The drivers of declared text devices. The host compiles a file into a subclass of one."""

from micropython import const

from rtubridge.counters import BAD_REPLIES, CHECKSUM_ERRORS
from rtubridge.drivers import Driver, Request
from rtubridge.drivers._pattern import BAD_CHECK, NO_MATCH, Pattern
from rtubridge.drivers._text_reply import Reply
from rtubridge.drivers._text_value import TOO_LARGE
from rtubridge.modbus import DEVICE_FAILURE, HOLDING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence

    from rtubridge._types import DeviceOptions
    from rtubridge.drivers import Talk
    from rtubridge.drivers._pattern import Part
    from rtubridge.drivers._text_reply import Reading
    from rtubridge.drivers._text_value import TextValue
    from rtubridge.modbus.image import Image

_MISSES_TO_WITHHOLD = const(3)
_SILENCES_TO_GIVE_UP = const(2)


class TextDriver(Driver):
    SETS_BY_NAME = False
    VALUES: "dict[str, TextValue]"
    QUERIES: "Sequence[tuple[Sequence[Part], Sequence[Sequence[Part]]]]"  # a request, its replies
    CHECK = ("", "byte")

    def __init__(self, image: "Image", options: "DeviceOptions", peers: "list[Driver]") -> None:
        super().__init__(image, options, peers)
        address = options.get("address", 0)
        self._replies = [
            [Reply(parts, self.CHECK, address, self.VALUES) for parts in replies]
            for _, replies in self.QUERIES
        ]
        self._ages: dict[TextValue, int] = {}  # of the values that are served
        for value in self.VALUES.values():
            self._withhold(value)

    def on_offline(self) -> None:
        for value in list(self._ages):
            self._withhold(value)

    def _store(self, reading: "Reading") -> bool:
        """Returns whether it had any value."""
        stored = []
        for value, data in reading:
            if isinstance(data, bytes):
                self.image.set_raw(HOLDING, value.address, data)
                stored.append(value)
                continue
            if value in self._ages:
                self._withhold(value)  # the device has said that the last one is no longer true
            if data == TOO_LARGE:
                self.reject(BAD_REPLIES)
        self.image.publish()
        for value in stored:
            if value not in self._ages:
                self.image.withhold(HOLDING, value.address, value.words, 0)
            self._ages[value] = 0
        return bool(stored)

    def _mask(self, values: "Iterable[TextValue]") -> int:
        return sum(self._words(HOLDING, value.address, value.words) for value in values)

    def _age(self, value: "TextValue", amount: int, limit: int) -> None:
        if value in self._ages:
            self._ages[value] += amount
            if self._ages[value] >= limit:
                self._withhold(value)

    def _withhold(self, value: "TextValue") -> None:
        self._ages.pop(value, None)
        self.image.withhold(HOLDING, value.address, value.words, DEVICE_FAILURE)


class Polled(TextDriver):
    SETTLE_MS = 50
    _was_silent = False

    def __init__(self, image: "Image", options: "DeviceOptions", peers: "list[Driver]") -> None:
        super().__init__(image, options, peers)
        self._frames = [
            Pattern(send, self.CHECK[0], self.CHECK[1], options.get("address", 0)).build({})
            for send, _ in self.QUERIES
        ]
        self._first = 0

    def poll(self) -> "Talk[bool]":
        is_good = False
        count = len(self._frames)
        for turn in range(count):
            index = (self._first + turn) % count
            is_good = (yield from self._read_part(index, 0)) or is_good
            # Each silence may hold up the neighbours, so one is enough if nothing is being served.
            has_had_enough = turn + 1 >= _SILENCES_TO_GIVE_UP or not self._ages
            if not is_good and self._was_silent and has_had_enough:
                self._first = (index + 1) % count  # it may ignore just these
                break
        return is_good

    def _divide(self) -> "list[int]":
        parts = [self._mask(_values_of(replies)) for replies in self._replies]
        return parts if len(parts) > 1 or self._replies[0][1:] else []

    def _read_part(self, index: int, wanted: int) -> "Talk[bool]":
        replies = self._replies[index]

        def is_answer(data: bytes) -> bool:
            return _outcome(replies, data) != NO_MATCH

        tag = replies[0].literals
        data = yield Request(self._frames[index], is_answer, tag=tag, is_answer=is_answer)
        self._was_silent = not data
        found = _outcome(replies, data)
        given = [] if isinstance(found, int) else [value for value, _ in found]
        carried = _values_of(replies)
        for value in carried:
            if value not in given:
                self._age(value, 1, _MISSES_TO_WITHHOLD)
        if isinstance(found, int):
            counter = CHECKSUM_ERRORS if found == BAD_CHECK else BAD_REPLIES
            return bool(data) and self.reject(counter)
        is_good = self._store(found)
        self._mark(index, self._mask(each for each in carried if not self._ages.get(each)))
        return is_good


def _values_of(replies: "list[Reply]") -> "set[TextValue]":
    return {value for reply in replies for value in reply.values()}


def _outcome(replies: "list[Reply]", data: bytes) -> "Reading | int":
    failure = NO_MATCH
    for reply in replies:
        found = reply.read(data)
        if not isinstance(found, int):
            return found
        failure = failure or found
    data = data.lstrip(b"\0\xff")  # turnaround glitches
    for reply in replies:
        for _, _, found in reply.find(data, 0):
            if not isinstance(found, int):
                return found
            failure = failure or found
    return failure
