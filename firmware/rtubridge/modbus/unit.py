"""One Modbus address: its registers, whether its device is there, and what may be written."""

from micropython import const

from rtubridge import counters
from rtubridge.clock import ticks_add, ticks_diff, ticks_ms
from rtubridge.modbus import (
    COILS,
    DEVICE_FAILURE,
    HOLDING,
    ILLEGAL_FUNCTION,
    LOCAL,
    READ_INPUT,
    STATUS_ADDRESS,
    WRITE_COIL,
    WRITE_COILS,
)
from rtubridge.modbus._reads import locate
from rtubridge.modbus.image import Image
from rtubridge.native import bump, find_area, put_words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from rtubridge.modbus.image import Layout

NEVER_SEEN = const(0)
ONLINE = const(1)
OFFLINE = const(2)
SIMULATED = const(3)
_NO_AGE = const(0xFFFF)


class Write:
    """A checked write on its way to a device. `result` becomes 0 or an exception code."""

    def __init__(
        self, unit: "Unit", function: int, address: int, values: "list[int]", timeout_ms: int
    ) -> None:
        self.unit = unit
        self.function = function
        self.address = address
        self.table = COILS if function in (WRITE_COIL, WRITE_COILS) else HOLDING
        self.values = values  # one for each register or coil; negative where an s16 is
        self.result: int | None = None
        self.deadline_ms = ticks_add(ticks_ms(), timeout_ms)
        self.is_sent = False  # then only the sender can say what came of it

    def left_ms(self) -> int:
        return ticks_diff(self.deadline_ms, ticks_ms())

    def is_settled(self) -> bool:
        """Also fails a write whose deadline has passed before it was sent."""
        if self.result is None and not self.is_sent and self.left_ms() <= 0:
            self.settle(DEVICE_FAILURE)
        return self.result is not None

    def settle(self, result: int) -> None:
        if self.result is None:
            self.result = result
            bump(self.unit.counts, counters.FAILED_WRITES, 1 if result else 0)


class Unit:
    # For a device that is read part by part: when the oldest that masters are given was read.
    _stamp_ms: "Callable[[], int] | None" = None
    _doubt: "tuple[int, int] | None" = None  # what was read in this span may date from its start

    def __init__(
        self, options: "dict[str, Any]", layout: "Layout", submit: "Callable[[Write], None]"
    ) -> None:
        self.address: int = options["unit"]
        self.options = options
        self.image = Image(layout)
        self.functions = layout.functions
        if not (options["simulated"] or options.get("allow_writes", True)):
            self.functions = tuple(f for f in self.functions if f <= READ_INPUT)
        self.state = NEVER_SEEN
        self.fault = ""  # the last exception that its driver raised
        self.counts = counters.for_unit()
        self._submit = submit
        self._fresh_ms: int | None = None
        self.renewed_ms = -1  # see `renew`

    def renew(self) -> None:
        """Whatever keeps the values fresh says so every second. If it stalls, reads get 04."""
        self.renewed_ms = ticks_ms()

    def refresh(self, state: int, age_ms: int = 0) -> None:
        self._fresh_ms = ticks_add(ticks_ms(), -age_ms)  # first, as an interrupt may look between
        self.state = state
        bump(self.counts, counters.POLLS, 1)

    def go_offline(self) -> None:
        if self.state != NEVER_SEEN:
            self.state = OFFLINE
        self.age_s()
        if self.image.standby:
            self.image.standby.begin()

    def lapse(self) -> None:
        """Its values are too old. Unlike silence, that is no sign that an inverter is asleep."""
        if self.state == ONLINE:
            if self.image.standby:
                self.image.standby.end()
            self.state = OFFLINE

    def fail(self, error: Exception) -> None:
        self.fault = ("%s: %s" % (type(error).__name__, error))[:120]
        bump(self.counts, counters.DRIVER_FAULTS, 1)
        self.go_offline()

    def doubt_age(self, asked_ms: int, latest_ms: int) -> None:
        """A reading may answer a request of `asked_ms`. No reply is later than `latest_ms`."""
        now_ms = ticks_ms()
        asked_ms = later(asked_ms, ticks_add(now_ms, -latest_ms))
        if self._doubt and self._fresh_ms is not None:
            stamp_ms = self._oldest_ms(self._fresh_ms)
            admitted_ms = later(self._admitted_ms(stamp_ms), ticks_add(stamp_ms, -latest_ms))
            asked_ms = asked_ms if admitted_ms == stamp_ms else earlier(asked_ms, admitted_ms)
        self._doubt = asked_ms, now_ms

    def age_s(self) -> int:
        """0xFFFF stands for that or longer. Dropping the stamp then keeps it from wrapping."""
        fresh_ms = self._fresh_ms
        if fresh_ms is not None:
            age_s = ticks_diff(ticks_ms(), self._admitted_ms(self._oldest_ms(fresh_ms))) // 1000
            if 0 <= age_s < _NO_AGE:
                return age_s
            self._fresh_ms = None
        return _NO_AGE

    def _oldest_ms(self, fresh_ms: int) -> int:
        if self._stamp_ms and self.state == ONLINE:
            return earlier(fresh_ms, self._stamp_ms())
        return fresh_ms

    def _admitted_ms(self, stamp_ms: int) -> int:
        doubt = self._doubt
        if doubt and 0 <= ticks_diff(stamp_ms, doubt[0]) <= ticks_diff(doubt[1], doubt[0]):
            return doubt[0]
        return stamp_ms

    def locate(self, table: int, address: int, count: int) -> int:
        """Where in `image.live` a read starts, or minus the exception that it gets."""
        if address >= STATUS_ADDRESS:
            self._fill_status()
        return locate(self, table, address, count)

    def _fill_status(self) -> None:
        """The status block is the first area of every image; `status_block.py` names its words."""
        live = self.image.live
        age_s = self.age_s()
        live[1] = self.state
        live[2] = age_s >> 8
        live[3] = age_s & 0xFF
        end = put_words(live, 4, self.counts, counters.IN_STATUS_BLOCK)
        live[end + 1] = self.options["simulated"]
        live[end + 3] = min(len(self.image.forces), 0xFF)

    def write(self, function: int, address: int, words: "list[int]", timeout_ms: int) -> Write:
        """Checks a write and passes it on. One that is refused comes back already settled."""
        write = Write(self, function, address, words, timeout_ms)
        write.result = self._refusal(write)
        if write.result is None:
            self._submit(write)
        return write

    def _refusal(self, write: Write) -> "int | None":
        if write.function not in self.functions:
            return ILLEGAL_FUNCTION
        layout = self.image.layout
        refusal = layout._judge(write.table, write.address, write.values)
        if refusal:
            return refusal
        row = find_area(layout.areas, write.table, write.address, write.address)
        is_local = row >= 0 and layout.areas[row] & LOCAL
        return None if self.state & ONLINE or is_local else DEVICE_FAILURE


def earlier(one_ms: int, other_ms: int) -> int:
    return one_ms if ticks_diff(one_ms, other_ms) < 0 else other_ms


def later(one_ms: int, other_ms: int) -> int:
    return other_ms if ticks_diff(one_ms, other_ms) < 0 else one_ms
