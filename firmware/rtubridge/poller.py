"""Shares out the device line among writes, guests and polls, and keeps each device's online state.

Writes go first. Devices are read whole, or part by part if their driver can and the line is shared.
"""

from micropython import const

from rtubridge._device import MISSES_TO_OFFLINE
from rtubridge._device import Device as Device
from rtubridge.clock import ticks_add, ticks_diff, ticks_ms
from rtubridge.loader import _POLLING, _borrow
from rtubridge.modbus import DEVICE_FAILURE, READ_INPUT
from rtubridge.modbus.unit import ONLINE
from rtubridge.polling.bus import Bus
from rtubridge.polling.queues import Queues

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from rtubridge._planner import Planner
    from rtubridge._types import Json, LineSettings, Steps
    from rtubridge._writes import Writes
    from rtubridge.capture import Capture
    from rtubridge.drivers import Request
    from rtubridge.exchange import Exchange
    from rtubridge.modbus.unit import Unit, Write

_URGENT_MS = const(1400)  # a reading that masters keep asking for breaks into a long poll
_GIVE_WAY_MS = const(500)  # to writes: a master that never stops writing must not halt the polls
_LISTEN_LEASE_MS = const(5000)
_NEXT_ERRAND_MS = const(1000)  # a scan sends many; dark devices' timeouts must not come between
_PIECEMEAL_BYTES = const(128)  # with replies held below this, even a lone device is slow to read
_SURVEY_MS = const(1000)
_SURVEY_STEP_MS = const(10)
_IDLE_MS = const(20)
_SHORT_STALL_MS = const(250)  # the loop gives every task a step far more often
_STALL_MS = const(5000)  # after a standstill this long, no reading is served; see `Unit.renew`
_ERRAND_WAIT_MS = const(2500)  # for polls that a scan's unanswered probes have held up
_SET_ASIDE = const(-1)  # yielded by a poll in place of a wait
_OFTEN = const(0)  # as in _demand.py, which not every line loads


class Poller:
    def __init__(
        self,
        exchange: "Exchange",
        capture: "Capture",
        settings: "LineSettings",
        devices: "list[Device]",
    ) -> None:
        self.errand: Steps | None = None  # a guest's turn on the line
        self._write_timeout_ms = 900
        self._exchange = exchange
        self.bus = Bus(exchange, capture, settings)
        self._writes: Writes | None = None  # these two are loaded if a device needs them
        self._planner: Planner | None = None
        self._devices: dict[int, Device] = {}
        self._queues = Queues(exchange.unanswered)
        self._held_up: Request | None = None  # what the poll that is being set aside waits to send
        self._read_ms = ticks_ms()  # when any device last gave a reading
        self._stepped_ms = self._resumed_ms = ticks_ms()
        self._stall_ms = 0  # how long the loop stood still, if it has only just resumed
        self._errand_ms = ticks_add(ticks_ms(), -_ERRAND_WAIT_MS)
        self._listen_ms = 0
        self._listen_settings = settings
        self._replace(devices)

    def submit(self, write: "Write") -> None:
        self._notice_stall()
        # A request that is found just after a stall may have waited through all of it.
        write.deadline_ms = ticks_add(write.deadline_ms, -self._stall_ms)
        device = self._devices.get(write.unit.address)
        if device and self._writes:
            self._writes.submit(device, write)
        else:
            write.settle(DEVICE_FAILURE)

    def is_writing(self) -> bool:
        return bool(self._writes and self._writes.is_under_way())

    def close(self) -> None:
        """Call before it is dropped."""
        if self._writes:
            self._writes.close()
        self.bus.close()

    def listen_only(self, settings: "LineSettings | None") -> None:
        """Sends nothing for the next few seconds, with the line set like this. None resumes."""
        self.bus.is_muted = bool(settings)
        self._listen_ms = ticks_ms()
        self._listen_settings = settings or self.bus.settings

    def run(self) -> "Steps":
        """The survey of what masters read is fitted into waits, where it costs the line nothing."""
        survey = self._survey()
        for wait_ms in self._serve_line():
            wait_ms = min(wait_ms, next(survey)) if wait_ms >= _SURVEY_STEP_MS else wait_ms
            if self._writes and self._writes.doubted:
                wait_ms = min(wait_ms, self._writes.watch())
            self._stepped_ms = ticks_ms()
            yield wait_ms
            self._notice_stall()

    def _notice_stall(self) -> None:
        """The loop may have stood still: a paused process, or a long step on a board."""
        now_ms = ticks_ms()
        gap_ms, self._stepped_ms = abs(ticks_diff(now_ms, self._stepped_ms)), now_ms
        if gap_ms > _SHORT_STALL_MS:
            self._stall_ms, self._resumed_ms = gap_ms, now_ms
        elif self._stall_ms and abs(ticks_diff(now_ms, self._resumed_ms)) > _SHORT_STALL_MS:
            self._stall_ms = 0
        if gap_ms > _STALL_MS:
            self._lapse(list(self._devices.values()))

    def _serve_line(self) -> "Steps":
        while True:
            if self.bus.is_muted:
                yield from self._listen()
                continue
            if self._writes and self._writes.want_line():
                yield from self._writes.run()
            if self.errand and not self._is_behind_errands():
                yield from self._run_errand(self.errand)
            else:
                yield from self._take_turn()

    def _replace(self, devices: "list[Device]") -> None:
        """Takes up a new list of devices. Those that were in the last one carry on."""
        old, self._devices = self._devices, {device.unit.address: device for device in devices}
        for device in old.values():
            if device not in devices:
                device._is_removed = True
                self._queues.give_up_polls(device)
                self._place(device)
        self.bus.unanswered.disown(devices)
        for device in devices:
            device._share_line(len(devices))
            if old.get(device.unit.address) is not device:
                self._admit(device)
        self._plan_parts()

    def _admit(self, device: Device) -> None:
        layout = device.unit.image.layout
        is_written = any(address not in layout.settings.values() for address in layout.allowed)
        if is_written and max(device.unit.functions) > READ_INPUT and not self._writes:
            self._writes = _borrow("_writes", _POLLING).Writes(self.bus)
        parts = self._parts_of(device)
        if parts:
            self._planner = planner = self._planner or _borrow("_planner", _POLLING).Planner()
            planner.enrol(device, parts)
        self._place(device)

    def _parts_of(self, device: Device) -> "list[int]":
        for other in self._devices.values():
            if other.driver._demand and other.unit.image.layout is device.unit.image.layout:
                return other.driver._demand.parts
        return device.driver._divide()

    def _glance(self, unit: "Unit", table: int, address: int, count: int) -> None:
        """Notes a read through the console, which counts for less than any master's."""
        device = self._devices.get(unit.address)
        if device and device.driver._demand:
            device.driver._demand.note_shown(device.driver._words(table, address, count))

    def _facts(self, address: int) -> "Json":
        """What `diag` says of a unit's device."""
        device = self._devices.get(address)
        return device._facts() if device else {}

    def _is_behind_errands(self) -> bool:
        is_held_up = any(each[0].unit.state == ONLINE for each in self._queues.aside)
        return is_held_up and self._had_errand(_ERRAND_WAIT_MS)

    def _had_errand(self, within_ms: int) -> bool:
        return 0 <= ticks_diff(ticks_ms(), self._errand_ms) < within_ms

    def _run_errand(self, errand: "Steps") -> "Steps":
        if self.bus.longest_rest_ms:
            self._exchange.hold(self.bus.longest_rest_ms)
        yield from errand
        if self.errand is errand:
            self.errand = None
        self._errand_ms = ticks_ms()

    def _listen(self) -> "Steps":
        self._lapse(list(self._devices.values()))
        while self.bus.is_muted:
            if self._exchange.line.settings is not self._listen_settings:
                self._exchange.line.configure(self._listen_settings)
            if ticks_diff(ticks_ms(), self._listen_ms) > _LISTEN_LEASE_MS:
                self.bus.is_muted = False
            yield self._exchange.overhear() or _IDLE_MS

    def _lapse(self, devices: "list[Device]") -> None:
        """What they have read is too old. Each is read whole before it is served again."""
        for device in devices:
            device.lapse()  # an offline one too, as it may be half way through its return
            if device.misses < MISSES_TO_OFFLINE:
                device.polled_ms = None
            self._queues.give_up_polls(device)
            self._place(device)

    def _renew(self) -> None:
        devices = list(self._devices.values())
        round_ms = sum(device.poll_ms for device in devices)
        for device in devices:
            demand = device.driver._demand
            is_in_parts = not (device._is_polled_whole or device.misses)
            if demand and is_in_parts and demand.oldest[_OFTEN] < 0:
                device.read_ms = self._read_ms  # its turn may rightly be two minutes off
            if device.is_overdue(round_ms):
                self._lapse([device])
            device.unit.renew()

    def _survey(self) -> "Steps":
        while True:
            began_ms = ticks_ms()
            if self._planner:
                yield from self._planner.survey(list(self._devices.values()))
            self._renew()
            yield 0
            self._plan_parts()
            while abs(ticks_diff(ticks_ms(), began_ms)) < _SURVEY_MS:
                yield _SURVEY_MS

    def _plan_parts(self) -> None:
        """Keeps replies short enough for writes, and says who is polled whole."""
        devices = list(self._devices.values())
        self.bus.slowest_ms = max([0] + [device._manners.answer_ms for device in devices])
        self.bus.longest_rest_ms = max([0] + [device._manners.rest_ms() for device in devices])
        if self._writes and self._planner and self._exchange.line.settings is self.bus.settings:
            self._writes.limit_replies(devices, self._write_timeout_ms)
        for device in devices:
            driver = device.driver
            is_alone = len(devices) == 1 and driver._WHOLE_WHEN_ALONE
            is_alone = is_alone and not 0 < driver._reply_room < _PIECEMEAL_BYTES
            is_whole = is_alone or driver._LISTENS or not driver._demand
            if is_whole != device._is_polled_whole:
                device._is_polled_whole = is_whole
                if device.polled_ms is not None and not device.misses:
                    self._place(device)

    def _take_turn(self) -> "Steps":
        queues, planner = self._queues, self._planner
        live = queues.live
        waited_ms = live[0].waited_ms() if live else 0
        often_age_ms = planner.look() if planner else 0
        began_ms = ticks_ms()
        resumed = queues.take_resumed(max(waited_ms, often_age_ms)) if queues.aside else None
        if resumed:
            yield from self._carry_on(resumed[0], resumed[2])
            yield 0
            return
        device, tier = queues.next_doubtful(planner, waited_ms, often_age_ms), None
        if not device:
            device = queues.next_dark(planner, waited_ms, often_age_ms, len(self._devices))
            if device and not device.driver._LISTENS and self._had_errand(_NEXT_ERRAND_MS):
                device = None
        if not device and live and (waited_ms >= live[0].driver.POLL_MS or live[0].driver._LISTENS):
            device = live[0]
        if not device and planner:
            device, tier = planner.choose()
        if device:
            yield from self._carry_on(device, self._poll(device, tier))
            if planner and tier != _OFTEN:
                planner.note_long_turn(began_ms)
            yield 0
        else:
            self._exchange.overhear()
            yield _IDLE_MS

    def _carry_on(self, device: Device, poll: "Steps") -> "Steps":
        """Runs a poll until it ends, or has to wait for a late reply."""
        for wait_ms in poll:
            if wait_ms == _SET_ASIDE and self._held_up:
                self._queues.aside.append((device, self._held_up, poll))
                self._place(device)
                return
            yield wait_ms

    def _poll(self, device: Device, tier: "int | None") -> "Steps":
        """Reads the whole device, or with a tier the oldest part in it."""
        driver, planner, lapses = device.driver, self._planner, device.lapses
        unanswered = self.bus.unanswered
        # First polls are not broken into, so that every unit comes online as soon as it can.
        yields_to_masters = tier != _OFTEN and device.polled_ms is not None

        def gate(request: "Request", was_answered: bool) -> "Generator[int, None, bool]":
            if planner and yields_to_masters and was_answered:
                yield from self._catch_up(planner)
            began_ms = ticks_ms()
            while request.frame and device.lapses == lapses:
                rest_ms = yield from self.bus.clear_for(device, False)
                is_starved = ticks_diff(ticks_ms(), began_ms) > _GIVE_WAY_MS
                if self._writes and not is_starved and self._writes.want_line():
                    yield from self._writes.run()
                elif rest_ms > 0:
                    yield rest_ms
                elif (
                    unanswered.sent
                    and unanswered.holds_up(device, request)
                    and device.lapses == lapses
                ):
                    self._held_up = request
                    yield _SET_ASIDE
                    self._place(device)
                    if device.asked_ms is None:
                        device.polled_ms = ticks_ms()
                else:
                    break
            return True

        device.polled_ms, device.asked_ms = ticks_ms(), None
        was_online, misses, unread = device.unit.state == ONLINE, device.misses, device.unread
        if misses:
            self._queues.note_retry(False)
        try:
            demand = driver._demand
            talk = planner.talk(device, demand, tier) if planner and demand else driver.poll()
            is_good = yield from self.bus.run(device, talk, gate)
            if device.lapses != lapses:
                return
            device._end_poll(bool(is_good), unread)
        except Exception as error:
            device.misses = MISSES_TO_OFFLINE
            device.unit.fail(error)
        if device.misses or tier is None:
            self._place(device)
        if device.misses:
            if any(not each.misses and each.tag == device.tag for each in self._devices.values()):
                device.holds_up_others = True
            return
        self._read_ms = ticks_ms()
        if tier is None and (device._is_polled_whole or not was_online):
            device.poll_ms = device.waited_ms()
        if misses == MISSES_TO_OFFLINE:
            self._queues.note_retry(True)
        if not was_online:
            self._plan_parts()  # it may be slow, and can now be written to

    def _catch_up(self, planner: "Planner") -> "Steps":
        for _ in range(len(planner.live)):
            if planner.look() < _URGENT_MS or not planner.most_needed:
                return
            device = planner.most_needed
            yield from self._carry_on(device, self._poll(device, _OFTEN))

    def _place(self, device: Device) -> None:
        is_answering = self._queues.place(device)
        if self._planner:
            self._planner.place(device, is_answering and not device._is_polled_whole)
