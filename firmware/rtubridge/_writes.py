"""Passes writes to devices ahead of polls, and so that the master's answer is true.

A write that the device could not answer by the deadline is never sent. One that it has accepted
is answered with success, after being read back if there is time. One that it has not acknowledged
is judged by what is read back, and does not fail before its deadline.
"""

from micropython import const

from rtubridge.clock import ticks_add, ticks_diff, ticks_ms
from rtubridge.modbus import DEVICE_FAILURE, MAX_FRAME_BYTES, READ_INPUT, pack_words
from rtubridge.modbus.unit import NEVER_SEEN, ONLINE
from rtubridge.polling.bus import LATE_TIMEOUTS, with_slack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    from rtubridge._device import Device
    from rtubridge.drivers import Request, Talk
    from rtubridge.modbus.unit import Write
    from rtubridge.polling.bus import Bus

_BUSY = const(6)  # the Modbus exception that tells a master to ask again
_MAX_QUEUED = const(40)
_MARGIN_MS = const(15)
_USUAL_BYTES = const(13)  # a write of two registers
_READ_BYTES = const(8)
_LONGEST_ACK_BYTES = const(8)
_SHORT_REPLY_BYTES = const(21)
_KEPT_FREE_MS = const(1500)  # after a write that came too late, for the master's next try
_LEAST_WAIT_MS = const(200)  # for an acknowledgement; a computer may take that long to send
# Yielded in place of a wait.
_STEP_ASIDE = const(-1)
_AWAIT_NEWS = const(-2)


class Writes:
    def __init__(self, bus: "Bus") -> None:
        self.queue: list[tuple[Device, Write]] = []
        self.bus = bus
        self.doubted: list[_Passage] = []  # sent, and neither acknowledged nor refused
        self._begun: list[_Passage] = []
        self._free_until_ms: int | None = None

    def submit(self, device: "Device", write: "Write") -> None:
        if len(self.queue) >= _MAX_QUEUED or write.is_settled():
            write.settle(DEVICE_FAILURE)
            return
        self.queue.append((device, write))
        bus = self.bus
        if bus.asking:
            # A neighbour that will not answer must not use up the time.
            spare_ms = write.left_ms() - self._cost_ms(device, _USUAL_BYTES) - 2 * _MARGIN_MS
            bus.exchange._shorten(spare_ms - bus.asking.driver.SETTLE_MS, bus.patience_ms())

    def is_under_way(self) -> bool:
        """Whether a device has been sent a write that the master has no answer to yet."""
        return any(each.write.is_sent and each.write.result is None for each in self._in_hand())

    def close(self) -> None:
        """Answers the writes in hand, as nothing more will be heard of them."""
        self.bus.unanswered.reopened.clear()
        for each in self._in_hand():
            each.write.settle(0 if each.device.driver.has_accepted else DEVICE_FAILURE)

    def _in_hand(self) -> "list[_Passage]":
        return self._begun + self.doubted

    def watch(self) -> int:
        """Answers the writes in doubt that need the line no more. Returns the ms it can wait."""
        for each in self.doubted[:]:
            if not each.late_reply() and (each.is_shown() or each.write.left_ms() <= 0):
                self.doubted.remove(each)
                next(each.steps, None)
        return _MARGIN_MS

    def _acknowledged(self) -> "list[_Passage]":
        return [each for each in self.doubted if each.late_reply()]

    def want_line(self) -> bool:
        if self._free_until_ms is not None and ticks_diff(self._free_until_ms, ticks_ms()) <= 0:
            self._free_until_ms = None
        if self.queue or (self.doubted and (self._acknowledged() or self.bus.unanswered.reopened)):
            return True
        return self._free_until_ms is not None

    def limit_replies(self, devices: "list[Device]", timeout_ms: int) -> None:
        """Tells each driver how long a reply may be, if no write is to miss its deadline."""
        costs_ms = [
            self._cost_ms(device, _USUAL_BYTES) + device._manners.rest_ms()
            for device in devices
            if device.unit.state == ONLINE and max(device.unit.functions) > READ_INPUT
        ]
        spare_ms = timeout_ms - max(costs_ms) - 2 * _MARGIN_MS if costs_ms else 0
        char_us = self.bus.exchange.line.char_us
        for device in devices:
            answer_ms = device._manners.answer_ms
            room = max((spare_ms - answer_ms) * 1000 // char_us - _READ_BYTES, _SHORT_REPLY_BYTES)
            # Where even a short reply takes a little too long, it still lets most writes through.
            is_useful = room < MAX_FRAME_BYTES and 4 * spare_ms > 3 * answer_ms
            # Long replies bring a line of slow devices online in a third of the time.
            device.driver._reply_room = room if is_useful and device.unit.state != NEVER_SEEN else 0

    def _cost_ms(self, device: "Device", size: int) -> int:
        wire_us = (size + min(size, _LONGEST_ACK_BYTES)) * self.bus.exchange.line.char_us
        manners = device._manners
        return wire_us // 1000 + max(manners.answer_ms, manners.write_answer_ms)

    def run(self) -> "Generator[int, None, None]":
        """Every device gets its write before any is read back: a broadcast may be an emergency."""
        accepted: list[_Passage] = []
        end_ms = ticks_add(ticks_ms(), _KEPT_FREE_MS)
        while accepted or (self.want_line() and ticks_diff(end_ms, ticks_ms()) > 0):
            waiting = [each.device for each in accepted]
            late = [each for each in self._acknowledged() if each.device not in waiting]
            if late:
                passage = late[0]
                self.doubted.remove(passage)
            elif self.queue and self.queue[0][0] not in waiting:
                self._free_until_ms = None
                passage = _Passage(self, *self.queue.pop(0))
            elif accepted:
                passage = accepted.pop(0)
            else:
                yield self.bus.exchange.overhear() or _MARGIN_MS
                continue
            self._begun = accepted + [passage]
            for wait_ms in passage.steps:
                if wait_ms in (_STEP_ASIDE, _AWAIT_NEWS):
                    (accepted if wait_ms == _STEP_ASIDE else self.doubted).append(passage)
                    break
                for each in accepted:
                    each.answer_in_time()
                yield min(wait_ms, passage.answer_in_time())
        self._begun = []

    def timeout_ms(self, device: "Device", write: "Write", size: int) -> int:
        """How long a write that is sent now is given, or 0 if it is too late to send it."""
        cost_ms, left_ms = self._cost_ms(device, size), write.left_ms()
        if write.result is not None or left_ms < cost_ms + _MARGIN_MS:
            return 0
        # Wait past the deadline if need be: the device may already have applied the write.
        least_ms = max(_LEAST_WAIT_MS, cost_ms + cost_ms // 4)
        if device.late_ms:
            timeout_ms = device.full_timeout_ms()
            most_ms = min(LATE_TIMEOUTS * timeout_ms, left_ms + timeout_ms * 5 // 2)
            least_ms = max(least_ms, min(with_slack(device.late_ms), most_ms))
        longest_ms = device.timeout_ms if self.queue else max(device.timeout_ms, _KEPT_FREE_MS)
        return max(least_ms, min(longest_ms, left_ms - 2 * _MARGIN_MS))

    def note_late(self, device: "Device") -> None:
        manners = device._manners
        manners.late_writes += 1
        manners.write_answer_ms = manners.write_answer_ms * 7 // 8  # or one slow answer bars all
        self._free_until_ms = ticks_add(ticks_ms(), _KEPT_FREE_MS)


class _Passage:
    """One write, from the queue to its read-back."""

    def __init__(self, writes: Writes, device: "Device", write: "Write") -> None:
        self.device = device
        self.write = write
        self.steps = self._steps()
        self._writes = writes
        self._at = write.unit.image.layout.offset(write.table, write.address, len(write.values))
        self._sent: list[Request] = []  # as a rule, the first is the write itself
        self._check: Request | None = None  # the read-back of one that was not acknowledged
        self._before = self._served()
        self._replay = b""  # a late reply, to give the driver in place of sending the write again
        self._is_accepted = self._is_busy = False

    def answer_in_time(self) -> int:
        """Returns the ms that it can wait. Until the read-back, a read would give the old value."""
        if not self._is_accepted or self.write.result is not None:
            return _KEPT_FREE_MS
        left_ms = self.write.left_ms() - _MARGIN_MS
        if left_ms > 0:
            return left_ms
        self._withhold(_BUSY)
        self.write.settle(0)
        return 0

    def late_reply(self) -> bytes:
        return self._sent[0].late_reply if self._sent else b""

    def is_shown(self) -> bool:
        """With no acknowledgement, it is the change itself that shows that the write was taken."""
        return self._before != self._served() == pack_words(self.write.values)

    def _steps(self) -> "Generator[int, None, None]":
        write, bus = self.write, self._writes.bus
        reopened = bus.unanswered.reopened
        bus.has_failed = False
        result = yield from self._run()
        is_unknown = result == DEVICE_FAILURE and write.is_sent and bus.has_failed
        is_held = not result and (self._at < 0 or self._served() == pack_words(write.values))
        is_doubted = not is_held and any(each in reopened for each in self._sent)
        if write.left_ms() > 0 and (is_unknown or is_doubted):
            yield _AWAIT_NEWS
        reopened[:] = [each for each in reopened if each not in self._sent]
        if self.late_reply() and not is_held:
            self._replay = self.late_reply()
            bus.unanswered.stop_repeats(self.device, self._sent[0])  # it may only now have acted
            result = yield from self._run()
        if result == DEVICE_FAILURE and write.is_sent and self.is_shown():
            result = 0
        if self._is_busy and not self.device.unread:
            self._withhold(0)
        is_read = self._check and self._check.is_answered
        if is_unknown and result == DEVICE_FAILURE and not is_read:
            self._await_reading()  # the old value would say that the write had not been taken
        write.settle(result)

    def _await_reading(self) -> None:
        """Its registers give exception 06 until they are read. A driver with parts sees to that."""
        device, write = self.device, self.write
        self._withhold(_BUSY)
        if self._at >= 0 and not device.driver._demand:
            device.unread += ((write.table, write.address, len(write.values)),)

    def _run(self) -> "Generator[int, None, int]":
        driver, result = self.device.driver, None
        try:
            result = yield from self._writes.bus.run(self.device, self._talk(), self._gate, True)
        except Exception as error:
            self.write.unit.fail(error)
        if result is None:
            result = 0 if driver.has_accepted else DEVICE_FAILURE
        driver.has_accepted = driver.is_reading_back = False
        return result

    def _talk(self) -> "Talk[int]":
        """A driver that reads nothing back is polled instead."""
        driver, write = self.device.driver, self.write
        edition = write.unit.image._edition
        result = yield from driver.write(write.function, write.address, write.values)
        is_unread = not driver.is_reading_back and edition == write.unit.image._edition
        if not result and is_unread and self._at >= 0:
            driver.has_accepted = driver.is_reading_back = True
            if not (yield from driver.poll()):
                self._await_reading()
        return result

    def _gate(self, request: "Request", was_answered: bool) -> "Generator[int, None, bool | bytes]":
        device, write, writes, bus = self.device, self.write, self._writes, self._writes.bus
        driver = device.driver
        if self._replay:
            reply, self._replay = self._replay, b""
            return reply
        if driver.is_reading_back and not driver.has_accepted:
            if self._check:
                return b""  # the master has waited long enough
            self._check = request
        if driver.has_accepted and not self._is_accepted:
            self._is_accepted = True
            if writes.queue:
                yield _STEP_ASIDE
        while True:
            rest_ms = yield from bus.clear_for(device, True)
            if rest_ms <= 0 and bus.unanswered.holds_up(device, request):
                if driver.is_reading_back:
                    return b""  # the polls will fetch it
                if write.left_ms() <= 0:
                    return False
                rest_ms = _MARGIN_MS
            if rest_ms <= 0:
                break
            yield rest_ms
        if driver.is_reading_back:
            # With no acknowledgement, the master is still waiting.
            bus.write_wait_ms = 0 if self._is_accepted else with_slack(device._manners.answer_ms)
            return True
        # Once its deadline has passed, a write must not happen.
        bus.write_wait_ms = writes.timeout_ms(device, write, len(request.frame))
        if bus.write_wait_ms:
            write.is_sent = True
            self._sent.append(request)
        elif not write.is_sent:
            writes.note_late(device)
        return bool(bus.write_wait_ms)

    def _served(self) -> bytes:
        at = self._at
        return bytes(self.write.unit.image.live[at : at + 2 * len(self.write.values)]) * (at >= 0)

    def _withhold(self, exception: int) -> None:
        write = self.write
        image = write.unit.image
        if self._at < 0:
            return  # it cannot be read
        if exception or any(entry[2] == _BUSY for entry in image.withheld):
            image.withhold(write.table, write.address, len(write.values), exception)
        self._is_busy = bool(exception)
