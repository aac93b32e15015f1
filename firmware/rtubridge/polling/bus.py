"""The owner of one device line: it paces requests, and decides which request a reply belongs to.

Drivers get a reply only if it is theirs, and have no guards of their own against late ones.
"""

from micropython import const

from rtubridge._manners import fade
from rtubridge.capture import DEVICE_VERDICT
from rtubridge.clock import ticks_add, ticks_diff, ticks_ms
from rtubridge.counters import BAD_REPLIES, LONG_REPLIES, TIMEOUTS
from rtubridge.modbus.unit import earlier
from rtubridge.native import bump

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import TypeVar

    from rtubridge._device import Device
    from rtubridge._types import LineSettings
    from rtubridge.capture import Capture
    from rtubridge.drivers import Request, Talk
    from rtubridge.exchange import Exchange
    from rtubridge.polling.unanswered import Sent

    _Result = TypeVar("_Result")
    # Runs before each request, and is told whether the last one was answered. It returns True once
    # the request may go, False to end the talk, or the reply to give the driver without asking.
    Gate = Callable[[Request, bool], Generator[int, None, bool | bytes]]
    Doubted = tuple[bytes, Sent | None]  # a reply that was dropped, and its request if still open

LATE_TIMEOUTS = const(4)  # a reply may come so many timeouts after its request
_ANSWER_SLACK_MS = const(30)
_COPY_SLACK_MS = const(8)
_USUAL_TIMEOUT_MS = const(500)
_LONG_AGO_MS = const(1000)
_MAX_TRIES = const(8)  # of one request: for each rest that a device may need, and for doubts


class Bus:
    def __init__(self, exchange: "Exchange", capture: "Capture", settings: "LineSettings") -> None:
        self.exchange = exchange
        self.unanswered = exchange.unanswered
        self.settings = settings
        self.is_muted = False
        self.asking: Device | None = None  # whose reply to a poll is awaited
        self.slowest_ms = 0  # the longest that a device on this line takes to answer
        self.longest_rest_ms = 0  # that a device on this line needs
        self.write_wait_ms = 0  # if not 0, the timeout of a write's next request
        self.has_failed = False  # some request has had no good reply since this was cleared
        self._capture = capture
        self._speaker: Device | None = None  # who replied last, and when
        self._replied_ms = ticks_add(ticks_ms(), -_LONG_AGO_MS)
        self._unproven: Sent | None = None  # answered, unless the driver rejects the reply
        self._doubted: Doubted | None = None
        self._leaving: tuple[Device, Request, bool] | None = None  # sent, and not yet entered

    def run(
        self, device: "Device", talk: "Talk[_Result]", gate: "Gate", is_write: bool = False
    ) -> "Generator[int, None, _Result | None]":
        """Returns the talk's result, or None if it had to be given up."""
        driver, lapses = device.driver, device.lapses
        demand = driver._demand
        reply: bytes | None = None
        asked_ms: int | None = None  # the first request since the driver last marked a part
        while True:
            # What was heard before a lapse is too old, but the answer to a write still holds.
            if is_write and not driver.is_reading_back:
                lapses = device.lapses
            elif device.lapses != lapses:
                return None
            if demand:
                demand.asked_ms = asked_ms
            try:
                request = next(talk) if reply is None else talk.send(reply)
            except StopIteration as end:
                return end.args[0] if end.args else None
            finally:
                self._count_rejection(device)
            if demand:
                asked_ms = demand.asked_ms
            was_answered, reply = bool(reply), None
            if request is None:
                yield 0
                continue
            self._unproven = None
            reply = yield from self._fetch(device, request, gate, was_answered, is_write)
            if reply is None:
                return None
            if not request.frame or (reply and asked_ms is None):
                asked_ms = request.asked_ms
            if device.asked_ms is None and not is_write:
                device.asked_ms = request.asked_ms

    def probe(
        self, request: "Request", settings: "LineSettings", timeout_ms: int
    ) -> "Generator[int, None, bytes]":
        """One exchange for no driver, at any rate. A late reply to it reaches no unit either."""
        exchange = self.exchange
        exchange.line.configure(settings)
        yield from exchange.await_clear()
        self._capture._note_turn(0)
        reply = yield from exchange.ask(request, timeout_ms, 0)
        if not reply and settings["baud"] == self.settings["baud"]:
            self.unanswered.expire()
            request.asked_ms = ticks_ms()
            self.unanswered.add(None, request, LATE_TIMEOUTS * max(timeout_ms, _USUAL_TIMEOUT_MS))
        return reply

    def clear_for(self, device: "Device", is_write: bool) -> "Generator[int, None, int]":
        """Waits for the line to fall silent. Returns the ms of rest that the device still needs."""
        exchange = self.exchange
        if exchange.line.settings is not self.settings:
            exchange.line.configure(self.settings)
            exchange.hold(0)
        yield from exchange.await_clear()
        return device._rest_left_ms(self._gap_ms(), self.longest_rest_ms, is_write)

    def patience_ms(self) -> int:
        """Long enough for any device that has answered on this line."""
        return with_slack(self.slowest_ms)

    def _gap_ms(self) -> int:
        return abs(ticks_diff(ticks_ms(), self._replied_ms))

    def _fetch(
        self, device: "Device", request: "Request", gate: "Gate", was_answered: bool, is_write: bool
    ) -> "Generator[int, None, bytes | None]":
        """The request's own reply, which is empty if there was none. None ends the talk."""
        lapses, request.asked_ms = device.lapses, ticks_ms()
        self._doubted = None
        for turn in range(_MAX_TRIES):
            doubted, self._doubted = self._doubted, None  # the gate may run other talks
            verdict = yield from gate(request, was_answered and not turn)
            if verdict is not True:
                return None if verdict is False else verdict
            if self.is_muted or device._is_removed or device.lapses != lapses:
                return None
            self._capture._note_turn(device.unit.address)
            if request.frame:
                reply = yield from self._ask(device, request, is_write, doubted)
            else:
                reply = yield from self.exchange._gather(request, device.timeout_ms)
                request.asked_ms = ticks_ms()
            if reply is not None:
                return reply
        return b""

    def _ask(
        self, device: "Device", request: "Request", is_write: bool, doubted: "Doubted | None"
    ) -> "Generator[int, None, bytes | None]":
        """Sends the request once. None means that it should be sent again."""
        exchange, driver, manners = self.exchange, device.driver, device._manners
        only_reads = driver.is_reading_back or not is_write
        gap_ms, spoke_last, lost = self._gap_ms(), self._speaker is device, device.lost
        # The bookkeeping waits until the request has left, when it costs the line no time.
        self._leaving = device, request, only_reads
        self.asking = None if is_write else device
        try:
            exchange.send(request)
            while exchange.line.sending:
                yield _LONG_AGO_MS
            is_echoed, sent = exchange.has_echo(request), self._enter(device, request, only_reads)
            timeout_ms = self.write_wait_ms * is_write or device._timeout_ms(self.patience_ms())
            reply = yield from exchange.await_reply(request, timeout_ms, driver.TAIL_MS, is_echoed)
        finally:
            self.asking = None
        if exchange.overran:
            self._count(device, LONG_REPLIES)
            # A write's answer may lie between the copies of long replies.
            rest = reply[exchange.copies.leading_bytes(reply) :]
            is_found = not only_reads and rest != reply and sent.is_answered_by(rest)
            return rest if is_found else b""
        if not reply:
            was_hurried = manners.note_silence(request.frame, gap_ms, spoke_last)
            self._count(device, TIMEOUTS)
            return None if was_hurried and driver._ASKS_AGAIN and not is_write else b""
        is_alone = len(self.unanswered.sent) == 1 and not (lost or doubted or is_write)
        if is_alone and exchange.is_whole and request.is_answer is request.is_complete:
            # The usual case, in few steps: a Pico's line would otherwise idle for 4 ms.
            copy_ms = sent.copy_ms + len(reply) * exchange.line.char_us // 1000
            if exchange.copies.note_if_new(request, reply, copy_ms):
                self.unanswered.sent.clear()
                self._speaker, self._replied_ms, device.lost = device, exchange._heard_ms, None
                answer_ms = exchange._answer_ms
                manners.note_answer(request.frame, gap_ms, spoke_last, self._replied_ms, answer_ms)
                self.slowest_ms = max(self.slowest_ms, answer_ms)
                return reply
        if not only_reads:
            reply = self._without_copy(request, reply)
        is_copy = is_owed = False
        if not doubted or reply != doubted[0]:
            reply, is_copy = yield from self._past_copy(device, request, reply)
        elif not doubted[1]:  # its value is right, but if it is a copy, another reply will come
            second = yield from self._listen_on(device, request)
            reply, is_owed = second or reply, exchange.has_had_strays and not second
        elif doubted[1] in self.unanswered.sent:
            self.unanswered.sent.remove(doubted[1])  # the same again, so it was no copy
        self._speaker, self._replied_ms = device, exchange._heard_ms
        if self.unanswered.is_in_doubt(sent, reply):
            self._count(device, BAD_REPLIES)
            return None if only_reads else b""
        if is_copy and only_reads:
            self._doubted = reply, sent
            return None
        if is_copy:  # a write cannot be sent again, and its answer may follow the copy
            reply = reply[exchange.copies.leading_bytes(reply) :]
        if not only_reads and request.is_answer and exchange.copies.count(reply, request.subject):
            self.unanswered.reopened.append(request)
        answer_ms = self._take(sent, device, request, reply)
        if answer_ms > device.full_timeout_ms() and device.late_ms and not only_reads:
            device.note_late(answer_ms)
            answer_ms = 0  # or writes would be refused for long after, as too slow
        if is_owed and sent not in self.unanswered.sent:
            self.unanswered.sent.append(sent)
        manners.note_answer(request.frame, gap_ms, spoke_last, self._replied_ms, answer_ms)
        self.slowest_ms = max(self.slowest_ms, answer_ms)
        if not only_reads:
            manners.write_answer_ms = fade(manners.write_answer_ms, answer_ms)
        # Some devices keep a reply until the next request, however long that takes.
        is_behind = lost and lost[0] == request.tag and lost[1] != request.subject
        if is_behind and only_reads and request.is_answer and request.is_answer(reply):
            self._doubted = reply, None
            return None
        return reply

    def _without_copy(self, write: "Request", reply: bytes) -> bytes:
        """After a stall, a write's answer and its copy come as one. It cannot be asked again."""
        half = reply[: len(reply) // 2]
        if len(half) < 2 or reply != half + half or not write.is_complete(half):
            return reply
        self.exchange.is_whole = True
        return half

    def close(self) -> None:
        """The replies that are on their way outlast this bus and its devices."""
        if self._leaving:
            self._enter(*self._leaving)
        self.unanswered.disown([])

    def _enter(self, device: "Device", request: "Request", only_reads: bool) -> "Sent":
        exchange, self._leaving = self.exchange, None
        exchange.copies.tidy()
        timeout_ms = device.full_timeout_ms()
        wait_ms = LATE_TIMEOUTS * timeout_ms
        if not only_reads:
            wait_ms = max(wait_ms + timeout_ms, self.write_wait_ms)  # they are slower
            self.unanswered.stop_repeats(device, request)
            exchange.copies.note_write()
        device.tag, device.lost = request.tag, (request.tag, request.subject)
        wire_ms = (len(request.frame) + request._reply_bytes) * exchange.line.char_us // 1000
        sent = self.unanswered.add(device, request, wire_ms + wait_ms + _ANSWER_SLACK_MS)
        sent.copy_ms = timeout_ms + _ANSWER_SLACK_MS
        return sent

    def _past_copy(
        self, device: "Device", request: "Request", reply: bytes
    ) -> "Generator[int, None, tuple[bytes, bool]]":
        """If the reply may be a copy, listens for another. Returns the last, and if in doubt."""
        exchange, copies = self.exchange, self.exchange.copies
        count = copies.count(reply, request.subject)
        # A copy of this subject's last reply has the right value, but the real one may follow.
        has_rivals = exchange.has_had_strays and request.tag != request.subject
        if not (count or (has_rivals and copies.first_asked_ms(reply, request.subject))):
            is_checked = bool(request.is_answer or exchange.has_had_strays)
            return reply, is_checked and copies.overlaps(reply)
        # Equal replies are common, so they get all this care only on a line that has had strays.
        if count > 1 and not exchange.has_had_strays:
            return reply, False
        second = yield from self._listen_on(device, request)
        if second:
            return second, copies.count(second, request.subject) > 0 or copies.overlaps(second)
        # Modbus replies are often equal, as exceptions are, and few can pass for each other.
        is_trusted = request._reply_bytes and not exchange.has_had_strays
        return reply, count > 0 and not (is_trusted and self._is_prompt(device))

    def _is_prompt(self, device: "Device") -> bool:
        return self.exchange._answer_ms <= with_slack(device._manners.answer_ms)

    def _listen_on(self, device: "Device", request: "Request") -> "Generator[int, None, bytes]":
        wait_ms = (device._manners.answer_ms or self.slowest_ms) * 5 // 4 + _COPY_SLACK_MS
        return self.exchange.listen_on(request, wait_ms, device.driver.TAIL_MS)

    def _take(self, sent: "Sent", device: "Device", request: "Request", reply: bytes) -> int:
        """Dates a reply. Returns how long the device took over it, or 0 if that is not known."""
        exchange, usual_ms = self.exchange, device._manners.answer_ms
        first = self.unanswered.first(sent.subject)
        device.lost, request.asked_ms = None, first.asked_ms
        is_whole, is_answer = exchange.is_whole, request.is_answer
        if not is_answer:  # a plug-in may end every reply by its timeout
            device.has_whole_replies = device.has_whole_replies or is_whole
            is_whole = is_whole or not device.has_whole_replies
        elif is_whole and is_answer is not request.is_complete:
            is_whole = is_answer(reply)
        if not is_whole:
            return 0  # it may be noise, and the reply yet to come
        is_prompt = self._is_prompt(device)
        request.is_answered = True
        copy_ms = sent.copy_ms + len(reply) * exchange.line.char_us // 1000
        self.unanswered.answer(first, sent, is_prompt)
        if exchange.has_had_strays:
            copied_ms = exchange.copies.first_asked_ms(reply, request.subject)
            request.asked_ms = earlier(request.asked_ms, copied_ms or request.asked_ms)
        exchange.copies.note(request.subject, reply, copy_ms, first.asked_ms)
        if first is sent:
            self._unproven = None if is_answer else sent
            return exchange._answer_ms
        if sent.timed_out:  # this reply may be that one's, even if others have overtaken it
            latest_ms = ticks_diff(ticks_ms(), sent.asked_ms) + sent.wait_ms
            device.unit.doubt_age(sent.timed_out[0], latest_ms)
        if not is_prompt:
            self.unanswered.wait_on(first)
        if usual_ms and not is_prompt:
            device.note_late(ticks_diff(sent.asked_ms, first.asked_ms) + exchange._answer_ms)
        return 0

    def _count_rejection(self, device: "Device") -> None:
        if device.driver.rejected:
            if self._unproven and device.driver.rejected == BAD_REPLIES:
                self._unproven.may_repeat, self._unproven.prompt_answers = True, 0
                self.unanswered.sent.append(self._unproven)
            self._unproven = None
            self._count(device, device.driver.rejected)
            device.driver.rejected = 0

    def _count(self, device: "Device", counter: int) -> None:
        self.has_failed = True
        bump(device.unit.counts, counter, 1)
        self._capture.record(DEVICE_VERDICT + counter, b"", 0)
        self.exchange.hold(device.driver.SETTLE_MS)


def with_slack(answer_ms: int) -> int:
    """How long to wait for a device that usually answers in this time."""
    return answer_ms + answer_ms // 4 + _ANSWER_SLACK_MS
