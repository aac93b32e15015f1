"""Polls a UPS with queries only. Every poll ends with the status query, so flags are never old."""

from micropython import const

from rtubridge.counters import BAD_REPLIES
from rtubridge.drivers import Driver, Request
from rtubridge.drivers.ups import _readings, replies
from rtubridge.drivers.ups._dialect import Dialect
from rtubridge.drivers.ups._store import Store
from rtubridge.modbus.unit import earlier

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rtubridge._types import Json
    from rtubridge.drivers import Talk
    from rtubridge.drivers.ups._readings import Readings
    from rtubridge.modbus.image import Image

_POLLS_PER_RECHECK = const(30)  # identity, and queries that failed before
_POLLS_WRAP = const(30 * 840 * 11 * 13)  # a whole number of rounds of any list of queries
_FAILURES_TO_DROP = const(3)  # a query's measurements; it is still asked
_FAILURES_TO_FORGET = const(10)
# Each query that is ignored costs a timeout. A UPS must be online within 10 s, so beyond this
# many, the rest are tried between its first polls.
_SILENCES_BEFORE_SERVING = const(7)
_SILENCES_PER_SEARCH = const(3)
_IDENTITY_QUERIES = (b"F", b"I")
_LINE_NOISE = b"\r\n\0\xff"

_GOOD = const(0)
_DAMAGED = const(1)
_REFUSED = const(2)
_SILENT = const(3)


class Ups(Driver):
    POLL_MS = 700
    TIMEOUT_MS = 800
    TAIL_MS = 600
    SETTLE_MS = 50

    def __init__(self, image: "Image", options: "dict[str, Any]", peers: "list[Any]") -> None:
        super().__init__(image, options, peers)
        self._dialect = Dialect(options["dialect"])
        self._store = Store(image, options["missing_as_zero"])
        self._untried: list[bytes] = []
        self._widths: dict[bytes, int] = {}  # of each query's last reply, up to its last field
        # Each with its query and its date: waiting for a reply that vouches for them.
        self._blank: list[tuple[bytes, Readings, int]] = []
        self._dates: dict[bytes, int] = {}  # of what each query gave
        self._detected = False
        self._searched = self._silences = self._polls = self._flags_at_mode = 0
        self._asked_identity = self._bears_identity = self._has_measured = False

    def poll(self) -> "Talk[bool]":
        if not self._detected:
            if not (yield from self._search()):
                return False
            yield from self._survey()
            self._detected = yield from self._ask_status()
            return self._detected
        self._polls = (self._polls + 1) % _POLLS_WRAP
        if not self._dialect.failures.get(self._dialect.status()):  # else the flags are overdue
            query = self._next_query()
            if query:
                yield from self._ask(query)
        return (yield from self._ask_status())

    def on_offline(self) -> None:
        if self._detected:
            self._detected = False
            self._searched = self._silences = 0

    def _facts(self) -> "Json":
        return {"dialect": self._dialect.name()}

    def _search(self) -> "Talk[bool]":
        """Carries on round the queries that show whether there is a UPS, until one is answered."""
        dialect = self._dialect
        for query in list(dialect.failures):
            self._forget(query)
        self._blank.clear()
        self._widths.clear()
        silences = self._silences
        while self._silences - silences < _SILENCES_PER_SEARCH:
            query = dialect.first[self._searched]
            if (yield from self._ask_twice_if_damaged(query)) == _GOOD:
                self._searched = 0
                self._untried = [each for each in dialect.queries if each != query]
                return True
            self._searched = (self._searched + 1) % len(dialect.first)
            if not self._searched:
                break
        self._silences = min(self._silences, _SILENCES_BEFORE_SERVING)
        return False

    def _survey(self) -> "Talk[None]":
        """Those that have just failed are asked again, as the UPS may only now have woken."""
        while True:
            query = self._next_untried()
            if not query:
                return
            # Until this UPS is seen to ignore what it does not know, silence may mean "too soon".
            self._ASKS_AGAIN = not self._silences
            outcome = yield from self._ask_twice_if_damaged(query)
            self._ASKS_AGAIN = False
            if outcome == _SILENT and self._silences >= _SILENCES_BEFORE_SERVING:
                return

    def _next_untried(self) -> "bytes | None":
        for query in self._dialect.likeliest_first(self._untried):
            if self._is_wanted(query):
                self._untried.remove(query)
                return query
        return None

    def _next_query(self) -> "bytes | None":
        dialect = self._dialect
        live = dialect.live()
        if live and self._store.flags != self._flags_at_mode:
            self._flags_at_mode = self._store.flags
            return live[0]  # the mode and the warnings have probably changed with the flags
        untried = self._next_untried()
        if untried:
            return untried
        turn = self._polls
        if turn % _POLLS_PER_RECHECK == 0:
            live.append(dialect.status())
            live = [q for q in dialect.queries if q not in live and self._is_wanted(q)]
            turn //= _POLLS_PER_RECHECK
        return live[turn % len(live)] if live else None

    def _is_wanted(self, query: bytes) -> bool:
        if query == b"F" and b"WH" in self._dialect.failures and self._store.measures_battery():
            return False  # all that F would add is the battery's rating
        return self._dialect.is_wanted(query)

    def _ask_status(self) -> "Talk[bool]":
        dialect = self._dialect
        outcome = yield from self._ask(dialect.status())
        if self._asked_identity and outcome == _GOOD:
            self._bears_identity = b"I" not in self._untried
        elif self._asked_identity and outcome == _SILENT and not self._bears_identity:
            # Some UPSes fall silent once they are asked F or I.
            dialect.queries = [q for q in dialect.queries if q not in _IDENTITY_QUERIES]
        self._asked_identity = False
        if outcome == _GOOD and self._blank:
            sure = [query for query in dialect.live() if query not in _readings.MAY_BE_BLANK]
            outcome = (yield from self._ask(sure[0])) if sure else _DAMAGED
        if outcome == _GOOD:
            yield from self._find_oldest()
        return outcome == _GOOD

    def _find_oldest(self) -> "Talk[None]":
        """The queries take turns, and the status query must not make all their values seem new."""
        dialect = self._dialect
        measuring = dialect.live() + [dialect.status()]
        oldest_ms: int | None = None
        for query, asked_ms in list(self._dates.items()):
            if query in measuring and dialect.failures.get(query, 0) >= _FAILURES_TO_DROP:
                self._drop(query)
                yield from self._store.publish()
            elif query in measuring:
                oldest_ms = asked_ms if oldest_ms is None else earlier(oldest_ms, asked_ms)
        self.oldest_ms = oldest_ms

    def _ask_twice_if_damaged(self, query: bytes) -> "Talk[int]":
        outcome = yield from self._ask(query)
        return (yield from self._ask(query)) if outcome == _DAMAGED else outcome

    def _ask(self, query: bytes) -> "Talk[int]":
        failures = self._dialect.failures
        size = len(replies.LAYOUTS[query][0]) if query in replies.LAYOUTS else -1
        # Each layout fits only its own query's reply, and these three ask the same.
        tag = b"Q1" if query in (b"QS", b"D") else query
        request = Request(query + b"\r", lambda got: _is_complete(got, size), 0, True, tag)
        request.subject = tag
        reply = yield request
        self._asked_identity |= query in _IDENTITY_QUERIES
        reply = reply.lstrip(_LINE_NOISE).rstrip(b"\r\n")
        is_data = reply[:1] in (b"(", b"#", b"!")
        if not reply:
            outcome = _SILENT
            self._silences += not self._detected
        elif replies.is_refusal(query, reply) or (
            failures and query not in failures and not is_data
        ):
            outcome = _REFUSED
        else:
            readings = (yield from _readings.read(query, reply)) if is_data else None
            if readings and self._is_sound(query, reply, readings):
                yield from self._take(query, readings, request.asked_ms)
                return _GOOD
            outcome = _DAMAGED
            self.reject(BAD_REPLIES)
            self._blank.clear()
        if query in failures:
            failures[query] += 1
            if failures[query] >= _FAILURES_TO_FORGET:
                self._forget(query)
                yield from self._store.publish()
        return outcome

    def _is_sound(self, query: bytes, reply: bytes, readings: "Readings") -> bool:
        if query not in _readings.MAY_BE_BLANK and _readings.is_blank(query, readings):
            # A placeholder, unless this UPS has flags to show and never gives anything else.
            flags = None if self._has_measured else _readings.lone_flags(readings)
            return bool(flags) or (flags == 0 and query in self._dialect.failures)
        self._has_measured |= query in self._dialect.first
        # A field that changes its width has gained or lost a byte, unless it stays that way.
        width = 0 if query == b"I" else reply.rfind(b" ")
        is_steady = self._widths.get(query, width) == width
        self._widths[query] = width
        return is_steady

    def _take(self, query: bytes, readings: "Readings", asked_ms: int) -> "Talk[None]":
        dialect = self._dialect
        is_new = query not in dialect.failures
        dialect.failures[query] = 0
        if is_new:
            for other in list(dialect.failures):
                if other != query and not dialect.is_wanted(other):
                    self._forget(other)
        self._blank = [each for each in self._blank if each[0] != query]
        self._blank.append((query, readings, asked_ms))
        # Zeros for power or phases may be true, or a placeholder: the next reply tells which.
        if query in _readings.MAY_BE_BLANK and _readings.is_blank(query, readings):
            return
        for each, its_readings, its_ms in self._blank:
            if each in dialect.failures:
                self._store.take(each, its_readings, each == dialect.status())
                self._dates[each] = its_ms
        self._blank.clear()
        yield None
        yield from self._store.publish()

    def _forget(self, query: bytes) -> None:
        del self._dialect.failures[query]
        self._drop(query)

    def _drop(self, query: bytes) -> None:
        self._dates.pop(query, None)
        self._store.forget(query)


def _is_complete(reply: bytes, size: int) -> bool:
    """The CR may be missing, or so late that it leads the next reply."""
    reply = reply.lstrip(_LINE_NOISE)
    return len(reply) == size or reply[-1:] in (b"\r", b"\n")


DRIVER = Ups
