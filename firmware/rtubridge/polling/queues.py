"""Whose turn it is on a device line, among the devices that are not read part by part.

Devices that answer are polled in turn. Those that have missed are retried only while the others'
readings are fresh. A poll that must wait for a late reply is set aside, and the others carry on.
"""

from micropython import const

from rtubridge._device import MISSES_TO_OFFLINE
from rtubridge.clock import ticks_add, ticks_diff, ticks_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge._device import Device
    from rtubridge._planner import Planner
    from rtubridge._types import Steps
    from rtubridge.drivers import Request
    from rtubridge.polling.unanswered import Unanswered

    Aside = tuple[Device, Request, Steps]  # a poll, and the request that it waits to send

_RETRY_MS = const(300)  # or one burst of noise could make three misses
_DARK_RETRY_MS = const(2000)
_DARK_RETRY_AMONG_LIVE_MS = const(10_000)
_STALE_MS = const(2000)  # a live reading this old goes ahead of retries...
_STARVED_MS = const(4000)  # ...unless no retry has had a turn for this long
# A device whose silence holds up the others is tried just after they were read, and not too often.
_JUST_READ_MS = const(300)
_HOLD_UP_SPACING_MS = const(3000)


class Queues:
    def __init__(self, unanswered: "Unanswered") -> None:
        self.live: list[Device] = []  # polled whole; each queue has the longest waiting first
        self.aside: list[Aside] = []
        self._doubtful: list[Device] = []  # not yet asked, or missed once or twice
        self._dark: list[Device] = []
        self._unanswered = unanswered
        self._retried_ms = ticks_ms()

    def place(self, device: "Device") -> bool:
        """Puts it at the back of the queue that it belongs in. Returns whether it is answering."""
        for queue in (self.live, self._doubtful, self._dark):
            if device in queue:
                queue.remove(device)
        if device._is_removed or self.is_aside(device):
            return False
        if device.misses or device.polled_ms is None:
            (self._dark if device.misses == MISSES_TO_OFFLINE else self._doubtful).append(device)
            return False
        if device._is_polled_whole:
            self.live.append(device)
        return True

    def is_aside(self, device: "Device") -> bool:
        return any(each[0] is device for each in self.aside)

    def give_up_polls(self, device: "Device") -> None:
        self.aside = [each for each in self.aside if each[0] is not device]

    def note_retry(self, has_returned: bool) -> None:
        """Devices often return together, so then the next retry need not wait."""
        self._retried_ms = ticks_add(ticks_ms(), -(_STARVED_MS + 1) * has_returned)

    def take_resumed(self, oldest_ms: int) -> "Aside | None":
        """Devices that answer go first, as a silent one may hold them all up again."""
        found = None
        for each in self.aside:
            device = each[0]
            if self._unanswered.holds_up(device, each[1]):
                continue
            if not device._manners.is_silent():
                found = each
                break
            is_harmless = not device.holds_up_others or oldest_ms < device.driver.POLL_MS
            if is_harmless or device.waited_ms() > 2 * _STARVED_MS:
                found = found or each
        if found:
            self.aside.remove(found)
        return found

    def next_doubtful(
        self, planner: "Planner | None", waited_ms: int, often_age_ms: int
    ) -> "Device | None":
        """The two times are the oldest readings of those polled whole, and part by part."""
        if self._doubtful and (waited_ms < _STALE_MS or self._is_starved()):
            has_room = not planner or planner.has_room(self._is_starved())
            for device in self._doubtful:
                if device.polled_ms is None:
                    return device
                is_due = has_room or (device.misses == 1 and often_age_ms < _STALE_MS)
                if is_due and device.waited_ms() >= _RETRY_MS and not self._would_prolong(device):
                    return device
        return None

    def next_dark(
        self, planner: "Planner | None", waited_ms: int, often_age_ms: int, count: int
    ) -> "Device | None":
        """Likewise. `count` devices are on the line."""
        if not self._dark or (waited_ms >= _STALE_MS and not self._is_starved()):
            return None
        dark = ([each for each in self._dark if each.polled_ms is None] or self._dark)[0]
        has_company = len(self._dark) < count
        due_ms = _DARK_RETRY_AMONG_LIVE_MS if has_company else _DARK_RETRY_MS
        if dark.holds_up_others and has_company:
            held_up_ms = self._unanswered.held_up_ms
            if held_up_ms is not None and _since_ms(held_up_ms) < _HOLD_UP_SPACING_MS:
                return None
            if max(waited_ms, often_age_ms) >= _JUST_READ_MS:
                due_ms += _STARVED_MS // 2
        is_due = dark.driver._LISTENS or dark.waited_ms() >= due_ms
        return dark if is_due and (not planner or planner.has_room(self._is_starved())) else None

    def _would_prolong(self, device: "Device") -> bool:
        """Asking again now would keep the others waiting for longer."""
        self._unanswered.expire()
        is_awaited = any(each.device is device for each in self._unanswered.sent)
        return device.holds_up_others and is_awaited

    def _is_starved(self) -> bool:
        return _since_ms(self._retried_ms) > _STARVED_MS


def _since_ms(time_ms: int) -> int:
    return abs(ticks_diff(ticks_ms(), time_ms))
