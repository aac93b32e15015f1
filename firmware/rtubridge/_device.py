"""A real device as the poller knows it: its driver, its timeout, and whether it is online."""

from micropython import const

from rtubridge._manners import Manners
from rtubridge.clock import ticks_diff, ticks_ms
from rtubridge.counters import BAD_REPLIES, FAILED_WRITES, TIMEOUTS
from rtubridge.modbus.unit import ONLINE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge._types import Json
    from rtubridge.drivers import Driver
    from rtubridge.modbus.unit import Unit

MISSES_TO_OFFLINE = const(3)
_NEVER_POLLED_MS = const(10_000)
# Timeouts shrink on a crowded line, so that many devices failing at once do not hold up the rest.
_ALL_TIMEOUTS_MS = const(1600)
_MIN_TIMEOUT_MS = const(200)
# Of so many tries of a device that is not online, one allows for its being slow, and one for its
# being deaf for a while after a neighbour has spoken.
_TRIES = const(4)
_SLOW = const(1)
_DEAF = const(3)
_LONG_QUIET_MS = const(250)
_LONGEST_GAP_MS = const(10_000)  # between readings, beyond what the polls themselves take


class Device:
    _is_removed = False
    _is_polled_whole = True
    _tries = 0
    # Until they change, these stay in the class, where they cost a device no RAM.
    lapses = 0  # how often its values have been found too old
    late_replies = late_ms = 0  # the latter is the longest that one has taken
    holds_up_others = False  # when it is silent, as its late reply could pass for theirs
    has_whole_replies = False
    tag: "bytes | None" = b""  # of its last request
    lost: "tuple[bytes | None, bytes] | None" = None  # that one's tag and subject, if unanswered
    asked_ms: "int | None" = None  # the first request of the poll in hand
    read_ms = 0  # when it last gave a reading, or none was wanted
    poll_ms = 0  # how long it took to read whole
    unread: "tuple[tuple[int, int, int], ...]" = ()  # table, address and count, since a write

    def __init__(self, unit: "Unit", driver: "Driver", neighbours: int) -> None:
        self.unit = unit
        self.driver = driver
        self.misses = 0
        self.polled_ms: int | None = None
        self._manners = Manners(unit.options.get("rest_ms"))
        self._share_line(neighbours)

    def waited_ms(self) -> int:
        if self.polled_ms is None:
            return _NEVER_POLLED_MS
        return abs(ticks_diff(ticks_ms(), self.polled_ms))

    def _share_line(self, neighbours: int) -> None:
        shared_ms = max(_MIN_TIMEOUT_MS, _ALL_TIMEOUTS_MS // neighbours)
        fixed_ms = self.unit.options.get("timeout_ms")
        self.timeout_ms: int = fixed_ms or min(self.driver.TIMEOUT_MS, shared_ms)

    def full_timeout_ms(self) -> int:
        return self.unit.options.get("timeout_ms") or self.driver.TIMEOUT_MS

    def note_late(self, late_ms: int) -> None:
        self.late_replies = (self.late_replies + 1) & 0xFFFFFF
        self.late_ms = max(self.late_ms, late_ms)
        if (
            self.misses == MISSES_TO_OFFLINE
            and self.poll_ms
            and 0 <= self._unread_ms() < _LONGEST_GAP_MS
        ):
            self.polled_ms = None  # it was only slow, so its retry need not wait
        if late_ms < self.full_timeout_ms():  # only a crowded line's timeout was too short
            self._manners.answer_ms = max(self._manners.answer_ms, late_ms)

    def is_overdue(self, round_ms: int) -> bool:
        """`round_ms` is how long it takes to read every device on the line."""
        poll_ms = max(self.driver.POLL_MS, self.full_timeout_ms())
        gap_ms = _LONGEST_GAP_MS + 3 * poll_ms + 2 * round_ms
        return self.unit.state == ONLINE and self._unread_ms() > gap_ms

    def _unread_ms(self) -> int:
        return ticks_diff(ticks_ms(), self.read_ms)

    def lapse(self) -> None:
        """Serves nothing that it has read so far. The poll in hand is given up."""
        self.lapses = (self.lapses + 1) & 0xFFFF
        self.unit.lapse()
        try:
            self.driver.on_offline()
        except Exception as error:
            self.unit.fail(error)

    def _timeout_ms(self, patience_ms: int) -> int:
        """A timeout that has shrunk grows again on a line whose devices are slow."""
        if self.unit.options.get("timeout_ms"):
            return self.timeout_ms
        if self._suspects(_SLOW):
            patience_ms = self.driver.TIMEOUT_MS
        return max(self.timeout_ms, min(patience_ms, self.driver.TIMEOUT_MS))

    def _rest_left_ms(self, line_gap_ms: int, line_rest_ms: int, is_write: bool) -> int:
        left_ms = self._manners.rest_left_ms(line_gap_ms, line_rest_ms, is_write)
        if self.misses and self._manners.is_silent() and self._suspects(_DEAF):
            return max(left_ms, _LONG_QUIET_MS - line_gap_ms)
        return left_ms

    def _suspects(self, cause: int) -> bool:
        is_its_turn = (self._tries + self.unit.address) % _TRIES == cause
        return is_its_turn and self.unit.state != ONLINE

    def _end_poll(self, is_good: bool, unread: "tuple[tuple[int, int, int], ...]") -> None:
        """`unread` is as it was when the poll began."""
        if is_good:
            if unread and unread is self.unread:
                self.unread = ()
                for table, address, count in unread:
                    self.unit.image.withhold(table, address, count, 0)
            self.misses = 0
            # A reading is as old as its request. A driver with parts accounts for each itself.
            self.read_ms = now_ms = ticks_ms()
            asked_ms = self.asked_ms if self.driver.oldest_ms is None else self.driver.oldest_ms
            is_dated = self.driver._LISTENS or self.driver._demand
            self.unit.renew()
            self.unit.refresh(
                ONLINE, 0 if is_dated or asked_ms is None else ticks_diff(now_ms, asked_ms)
            )
            return
        self._tries = (self._tries + 1) % _TRIES
        self.misses = min(self.misses + 1, MISSES_TO_OFFLINE)
        if self.misses == MISSES_TO_OFFLINE:
            self.unit.go_offline()
            self.driver.on_offline()

    def _facts(self) -> "Json":
        manners = self._manners
        # These are cleared with the counters.
        counts = self.unit.counts
        manners.late_writes = min(manners.late_writes, counts[FAILED_WRITES])
        self.late_replies = min(self.late_replies, counts[TIMEOUTS] + counts[BAD_REPLIES])
        facts = {
            "rest_ms": manners.rest_ms(),
            "rest_fixed": manners.fixed_rest_ms is not None,
            "answer_ms": max(manners.answer_ms, manners.write_answer_ms),
            "late_writes": manners.late_writes,
            "late_replies": self.late_replies,
            "late_ms": self.late_ms,
        }
        facts.update(self.driver._facts())
        return facts
