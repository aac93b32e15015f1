"""Chooses which part of which device to read next: first what masters read, and all in time."""

from micropython import const

from rtubridge._demand import ALL, LATELY, LONG_MEMORY_SURVEYS, OFTEN, SHOWN, Demand
from rtubridge.clock import ticks_add, ticks_diff, ticks_ms
from rtubridge.modbus.unit import ONLINE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from rtubridge._device import Device
    from rtubridge.drivers import Talk

_TICKS_MASK = const(0x3FFFFFFF)
_SWEEP_MS = const(116_000)  # every register is read in this time, however busy the masters are
# While what masters read often is fresher than the first, what is read less may wait the second.
_FRESH_ENOUGH_MS = const(1200)
_LONG_ENOUGH_MS = const(4000)
_LONGEST_SPACING_MS = const(1500)
# A long read now would take what masters read often past 2 s, so the sweep may wait a while.
_NEARLY_STALE_MS = const(1550)
_SWEEP_GRACE_MS = const(1500)


class Planner:
    def __init__(self) -> None:
        self.live: list[tuple[Device, Demand]] = []
        self.most_needed: Device | None = None  # has the oldest of what masters keep reading
        self._often_age_ms = 0
        self._surveys = 0
        self._sweep_due_ms = self._next_long_ms = ticks_ms()
        self._sweep_step_ms = 0
        self._last_tier = ALL

    def enrol(self, device: "Device", parts: "list[int]") -> None:
        demand = device.driver._demand = Demand(device.unit.image, parts)
        device.unit._stamp_ms = demand.stamp_ms

    def place(self, device: "Device", is_live: bool) -> None:
        demand = device.driver._demand
        if demand and is_live != ((device, demand) in self.live):
            (self.live.append if is_live else self.live.remove)((device, demand))
            self._sweep_step_ms = _SWEEP_MS // max(1, sum(len(each.parts) for _, each in self.live))

    def survey(self, devices: "list[Device]") -> "Generator[int, None, None]":
        self._surveys = (self._surveys + 1) % LONG_MEMORY_SURVEYS
        pool: dict[int, int] = {}
        copies: dict[bytes, bytes] = {}
        for device in devices:
            if device.driver._demand:
                device.driver._demand.survey(self._surveys, pool, copies)
                yield 0

    def look(self) -> int:
        """Finds `most_needed`, and returns its reading's age. It comes before each `choose`."""
        self.most_needed, self._often_age_ms = self._oldest(OFTEN)
        return self._often_age_ms

    def choose(self) -> "tuple[Device | None, int | None]":
        """A device, and the tier whose oldest part is to be read."""
        now_ms = ticks_ms()
        often = self.most_needed
        if often and self._often_age_ms < often.driver.POLL_MS:
            often = None
        tiers: tuple[int, ...] = (LATELY, SHOWN, ALL)
        least_ms = 0
        may_be_long = not often or _has_come(self._next_long_ms, now_ms)
        grace_ms = _SWEEP_GRACE_MS if self._often_age_ms > _NEARLY_STALE_MS else 0
        if may_be_long and self._is_sweep_due(ticks_add(now_ms, -grace_ms)):
            tiers = (ALL,)
        elif often:
            tiers = (LATELY, SHOWN) if may_be_long and self._often_age_ms < _FRESH_ENOUGH_MS else ()
            least_ms = _LONG_ENOUGH_MS
        elif self._last_tier == SHOWN:
            tiers = (LATELY, ALL)  # someone looking on does not halt the sweep
        for tier in tiers:
            device, age_ms = self._oldest(tier)
            if device and age_ms >= max(least_ms, device.driver.POLL_MS):
                if tier == ALL:
                    self._count_sweep_step(now_ms)
                self._last_tier = tier
                return device, tier
        return often, OFTEN

    def _count_sweep_step(self, now_ms: int) -> None:
        """Steps that come late are made up for, and early ones earn nothing."""
        late_ms = ticks_diff(now_ms, self._sweep_due_ms)
        step_ms = self._sweep_step_ms
        self._sweep_due_ms = ticks_add(now_ms, step_ms - max(0, min(late_ms, 8 * step_ms)))

    def note_long_turn(self, began_ms: int) -> None:
        """Spaces out the turns that hold masters up. They keep at least a third of the line."""
        spent_ms = ticks_diff(ticks_ms(), began_ms)
        spacing_ms = min(self._sweep_step_ms * 7 // 8, _LONGEST_SPACING_MS, 4 * spent_ms)
        self._next_long_ms = ticks_add(began_ms, max(spacing_ms, spent_ms * 3 // 2))

    def has_room(self, is_overdue: bool) -> bool:
        """For a turn that may be long, and that no master is waiting for."""
        now_ms = ticks_ms()
        if self._often_age_ms < _FRESH_ENOUGH_MS and not self._is_sweep_due(now_ms):
            return True
        return is_overdue and _has_come(self._next_long_ms, now_ms)

    def _is_sweep_due(self, now_ms: int) -> bool:
        if not _has_come(self._sweep_due_ms, now_ms):
            return False
        device, age_ms = self._oldest(ALL)
        return bool(device and age_ms >= device.driver.POLL_MS)

    def _oldest(self, tier: int) -> "tuple[Device | None, int]":
        now_ms, at = ticks_ms(), ALL + 1 + tier
        found, longest_ms = None, 0
        for device, demand in self.live:
            oldest = demand.oldest
            age_ms = (now_ms - oldest[at]) & _TICKS_MASK  # the line idles while this runs
            if longest_ms < age_ms <= _TICKS_MASK // 2 and oldest[tier] >= 0:
                found, longest_ms = device, age_ms
        return found, longest_ms

    def talk(self, device: "Device", demand: Demand, tier: "int | None") -> "Talk[bool]":
        """Reads a tier's oldest part. With None, a part that it is known to answer, or all."""
        driver = device.driver
        if tier is not None:
            index = demand.oldest[tier]
        elif device.misses == 1 and not device._is_polled_whole and device.unit.state == ONLINE:
            index, tier = demand.good_part, OFTEN
        else:
            is_good = yield from driver.poll()
            for index in range(len(demand.parts) if driver.image.withheld else 0):
                demand.note_withheld(index)
            return is_good
        is_good = yield from driver._read_part(index, demand.wanted(tier, index))
        if is_good:
            demand.good_part = index
        elif driver.image.withheld:
            demand.note_withheld(index)
        return is_good


def _has_come(time_ms: int, now_ms: int) -> bool:
    """One that lies too far ahead has wrapped."""
    return not 0 < ticks_diff(time_ms, now_ms) <= _SWEEP_MS
