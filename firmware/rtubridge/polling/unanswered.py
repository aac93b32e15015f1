"""The requests on one device line whose replies may still come.

A timeout does not prove that no reply will come. So a request stays here until it is answered, or
for four timeouts, and meanwhile no request is sent whose reply could be confused with it.
"""

from micropython import const

from rtubridge.clock import ticks_add, ticks_diff, ticks_ms
from rtubridge.modbus.unit import earlier, later

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge._device import Device
    from rtubridge.drivers import Request

_MAX_STRAY_BYTES = const(320)
_MAX_ANSWER_BYTES = const(32)
_MAX_OWED = const(2)
_LONGEST_WAIT_MS = const(120_000)  # one that seems longer has wrapped
# A device that is always one reply behind would not keep to its usual answer time so often.
_PROMPT_ANSWERS = const(3)


class Sent:
    """One sending of a request. `device` is None for a probe, or once its unit is gone."""

    may_repeat = True  # the same request may go again before this one is answered
    stops_device = False  # no request to its device may go
    prompt_answers = 0  # to its repeats
    copy_ms = 0  # how long after its reply a copy may begin
    # Of the sendings that it repeats: when the first was, and until when any may be answered.
    timed_out: "tuple[int, int] | None" = None

    def __init__(self, device: "Device | None", request: "Request", wait_ms: int) -> None:
        self.device = device
        self.request: Request | None = request if device else None
        self.tag = request.tag if device else b""
        self.subject = request.subject
        self.asked_ms = request.asked_ms
        self.wait_ms = wait_ms
        self.until_ms = ticks_add(self.asked_ms, wait_ms)

    def is_answered_by(self, data: bytes) -> bool:
        is_answer = self.request and self.request.is_answer
        return bool(is_answer and is_answer(data))

    def is_ended_by(self, start: bytes, end: bytes) -> bool:
        """If any bytes at all would complete a reply that was cut short, these prove nothing."""
        return self.is_answered_by(start + end) and not self.is_answered_by(start + bytes(len(end)))

    def may_be_answered_by(self, data: bytes) -> bool:
        """For a request whose driver cannot tell its reply from noise or from another's."""
        request = self.request
        return bool(request and not request.is_answer and request.is_complete(data))

    def note_late(self, reply: bytes) -> None:
        if self.device and self.request:
            self.request.late_reply = reply
            if self.request.is_answer and self.device.lost == (self.request.tag, self.subject):
                self.device.lost = None
            self.device.note_late(ticks_diff(ticks_ms(), self.asked_ms))


class Unanswered:
    def __init__(self) -> None:
        self.sent: list[Sent] = []  # the oldest first
        # Writes whose answer equals an earlier one's. If that was a copy, their own is yet to come.
        self.reopened: list[Request] = []
        self.write: Request | None = None  # the last that was sent
        self.held_up_ms: int | None = None  # when one device last had to wait for another's reply
        self._stray = b""  # an adapter may hand over a late reply in pieces

    def add(self, device: "Device | None", request: "Request", wait_ms: int) -> Sent:
        self.sent.append(Sent(device, request, wait_ms))
        return self.sent[-1]

    def expire(self) -> None:
        if self.sent:
            now_ms = ticks_ms()
            self.sent = [
                each
                for each in self.sent
                if 0 < ticks_diff(each.until_ms, now_ms) < _LONGEST_WAIT_MS
            ]

    def holds_up(self, device: "Device", request: "Request") -> bool:
        """Whether a reply that may still come could pass for this request's."""
        self.expire()
        # Each further request would queue in a slow device, and be answered later still.
        owed = sum(each.device is device for each in self.sent) if device.late_ms else 0
        must_wait = owed >= _MAX_OWED
        for each in self.sent:
            if each.subject == request.subject and each.may_repeat and each.device:
                continue
            if (
                each.subject == request.subject
                or each.tag is None
                or (each.device and request.tag is None)
                or each.tag == request.tag
                or (each.stops_device and each.device is device)
                # Of a stranger's request we know only how it began, which is often the address.
                or (not each.device and each.subject[:1] == request.frame[:1])
            ):
                must_wait = True
                each.may_repeat = False  # or its repeats could keep this request waiting for ever
                if each.device and each.device is not device:
                    each.device.holds_up_others = True
                    self.held_up_ms = ticks_ms()
        return must_wait

    def is_in_doubt(self, sent: Sent, reply: bytes) -> bool:
        """Whether another request could have drawn this reply too, as an exception may.

        Both replies may then still come, and all who could give such a reply wait them out.
        """
        is_doubted = False
        for each in self.sent:
            if each.subject != sent.subject and (
                each.is_answered_by(reply) or (self._stray and each.is_ended_by(self._stray, reply))
            ):
                is_doubted = sent.stops_device = True
                sent.may_repeat = each.may_repeat = False
                if each.device is not sent.device:
                    sent.tag = None
        return is_doubted

    def first(self, subject: bytes) -> Sent:
        """The earliest sending that a reply about this can be for."""
        return next(each for each in self.sent if each.subject == subject)

    def answer(self, first: Sent, last: Sent, is_prompt: bool) -> None:
        """One reply has come. If the request had been repeated, the repeats stay unanswered."""
        self._stray = b""
        now_ms = ticks_ms()
        for each in self.sent if first is not last else ():
            asked_ms, until_ms = each.timed_out or (each.asked_ms, each.until_ms)
            if (
                each is not last
                and each.subject == last.subject
                and ticks_diff(until_ms, now_ms) > 0
            ):
                known = last.timed_out or (asked_ms, until_ms)
                last.timed_out = earlier(known[0], asked_ms), later(known[1], until_ms)
        self.sent.remove(first)
        last.prompt_answers, last.may_repeat = first.prompt_answers + 1, is_prompt
        if is_prompt and last.prompt_answers > _PROMPT_ANSWERS and not last.timed_out:
            self.sent = [each for each in self.sent if each.subject != last.subject]

    def wait_on(self, late: Sent) -> None:
        """A device that buffers requests only now starts on those that came after this one."""
        for each in self.sent:
            if each.device is late.device and ticks_diff(each.asked_ms, late.asked_ms) > 0:
                each.until_ms = ticks_add(ticks_ms(), each.wait_ms)

    def claim(self, data: bytes, subject: "bytes | None") -> bytes:
        """The late reply that these bytes are or end, if any. `subject` is the one being asked."""
        for write in self.reopened:
            if write.is_answer and write.is_answer(data):
                write.late_reply = data
                return data
        others = [each for each in self.sent if each.subject != subject and each.request]
        joined, part = (self._stray + data)[-_MAX_STRAY_BYTES:] if others else b"", b""
        for reply in (data, joined) if others else ():
            found = [each for each in others if each.is_answered_by(reply)]
            is_sure = bool(found)
            if subject is None and not found:  # not in another's turn, where it may be a part
                found = [each for each in others if each.may_be_answered_by(reply)][::-1]
            if found and found[0].request and not found[0].request.is_complete(reply):
                part = data  # one of several frames
            elif found:
                self._settle(found, reply, is_sure)
                return reply
        # During a request's turn the same bytes come again, with more behind them, unless claimed.
        if subject is None or part or not others:
            self._stray = joined
        return part

    def _settle(self, found: "list[Sent]", reply: bytes, is_sure: bool) -> None:
        first, self._stray = found[0], b""
        if all(each.device is first.device for each in found):
            first.note_late(reply)
            self.wait_on(first)
        if is_sure and all(each.subject == first.subject for each in found):
            self.sent.remove(first)
            for each in found[1:]:  # this reply may have been theirs, and the first's yet to come
                each.timed_out = (first.timed_out or (first.asked_ms,))[0], each.until_ms

    def behind_late_reply(self, data: bytes, write: "Request") -> bytes:
        """The write's answer, if a late reply has run straight into it; or else all the bytes."""
        for size in range(1, min(len(data), _MAX_ANSWER_BYTES)):
            late = data[:-size]
            if write.is_complete(data[-size:]) and any(
                each.request is not write and each.is_answered_by(late) for each in self.sent
            ):
                return data[-size:]
        return data

    def stop_repeats(self, device: "Device", write: "Request") -> None:
        """A reply from before a write must not pass for one from after it."""
        self.write = write
        for each in self.sent:
            if each.device is device and each.subject != write.subject:
                each.may_repeat = False

    def disown(self, devices: "list[Device]") -> None:
        """Lets go of all but these devices, whose RAM a board may need."""
        self.write = None
        for each in self.sent:
            if each.request and each.device not in devices:
                each.subject = each.request.frame
                each.device = each.request = None
