"""Judges what the master is told by what the equipment really sent and took."""

from collections import Counter, deque

from soak.device_line.line import Frame
from soak.device_line.values import Setting

WRITE_TIMEOUT_US = 900_000
MASTER_TIMEOUT_US = 3_000_000  # with no answer by then, the master takes a write to have failed
LONG_FREEZE_US = 6_000_000
EARLY_US = 20_000  # "about" the write timeout
AGE_SLACK_US = 50_000  # for the converter to notice a line that came unasked
NOTICE_CHARS, NOTICE_US = 4, 10_000  # for the converter to see that a frame has ended, and answer
DEVICE_FAILURE, NO_AGE = 4, 0xFFFF
LOG_ENTRIES, LOGGED_READS = 40, 4

WRONG_PLACE = "value in the wrong place"
NEVER_SENT = "value that was never sent"
TOO_OLD = "value older than its unit admits"
FROM_BEFORE_FREEZE = "value from before a freeze"
FROM_BEFORE_WRITE = "value from before a successful write"
FALSE_SUCCESS = "success for a write that was not taken"
FALSE_FAILURE = "exception for a write that was taken"
SENT_AFTER_FAILURE = "write sent after it had failed"
STRAY_WRITE = "write that no master made"
BAD_ANSWER = "no answer, or a malformed one"
DRIVER_FAULT = "exception in a driver"
NEVER_SERVED = "unit that is never served"
STALLED = "device line that has stopped"


class Write:
    def __init__(self, numbers, asked_us):
        self.numbers = numbers  # by setting
        self.asked_us = asked_us
        self.taken_us = self.answered_us = None
        self.exception = None  # 0 for success
        self.proofs = []  # the device's frames that acknowledge it, or show it in place
        self.outcome = None

    def __str__(self):
        return "the write of " + ", ".join(f"{n} to {each}" for each, n in self.numbers.items())


class Oracle:
    def __init__(self, values, char_us, start_us):
        self.tally = Counter()
        self.faults = Counter()
        self.reports = {}  # the first fault of each kind, with the exchanges before it
        self.log = deque(maxlen=LOG_ENTRIES)  # frames, and pairs of a time and a note
        self.reads = deque(maxlen=LOGGED_READS)  # apart, or they would push out the frames
        self.oldest_us = 0
        self._values = values
        self._notice_us = NOTICE_US + NOTICE_CHARS * char_us
        self._start_us = start_us
        self._writes = {}  # the last with each setting and number
        self._frozen_us = self._thawed_us = 0  # the last long freeze

    def note(self, now_us, text):
        self.log.append((now_us, text))

    def fault(self, kind, now_us, text):
        self.faults[kind] += 1
        if kind not in self.reports:
            lines = [self._describe(entry) for entry in (*self.log, *self.reads)]
            self.reports[kind] = "\n".join([*lines, self._describe((now_us, f"FAULT: {text}"))])

    def on_freeze(self, from_us, to_us):
        self.tally["freezes"] += 1
        self.note(from_us, f"the loop freezes until {self._seconds(to_us)}")
        if to_us - from_us > LONG_FREEZE_US:
            self._frozen_us, self._thawed_us = from_us, to_us

    def check_value(self, value, number, served_us):
        """Returns when the number was last true, or None if it has been found wrong."""
        self.tally["values checked"] += 1
        true_us = value.true_at_us(number, served_us)
        if true_us is None:
            owner = next((v for v in self._values if v.true_at_us(number, 0) is not None), None)
            kind, text = (WRONG_PLACE, f"is from {owner}") if owner else (NEVER_SENT, "is nobody's")
        elif true_us < self._frozen_us and served_us >= self._thawed_us:
            kind, text = FROM_BEFORE_FREEZE, f"is from {self._seconds(true_us)}"
        elif isinstance(value, Setting) and number != value.held and true_us <= value.confirmed_us:
            kind, text = FROM_BEFORE_WRITE, f"was replaced at {self._seconds(true_us)}"
        else:
            self.oldest_us = max(self.oldest_us, served_us - true_us)
            return true_us
        self.fault(kind, served_us, f"{value} reads {number}, which {text}")
        return None

    def is_too_old(self, true_us, age_s, asked_us):
        """`age_s` is the link_age that was asked for at `asked_us`."""
        return age_s != NO_AGE and asked_us - true_us >= (age_s + 1) * 1_000_000 + AGE_SLACK_US

    def on_too_old(self, value, true_us, age_s, asked_us):
        text = f"{value} is from {self._seconds(true_us)}, {(asked_us - true_us) / 1e6:.3f} s ago"
        self.fault(TOO_OLD, asked_us, f"{text}, but link_age is {age_s}")

    def on_write_asked(self, numbers, now_us):
        write = Write(numbers, now_us)
        self._writes.update(dict.fromkeys(numbers.items(), write))
        return write

    def on_write_sent(self, device, pairs, start_us):
        """A write has begun on the device line. Returns the master's write that it carries."""
        write = self._writes.get(pairs[0])
        if not write or any(self._writes.get(pair) is not write for pair in pairs):
            numbers = [number for _, number in pairs]
            self.fault(STRAY_WRITE, start_us, f"unit {device.unit}'s device is sent {numbers}")
            return Write({}, start_us)
        if write.exception and start_us > write.answered_us:
            self.fault(SENT_AFTER_FAILURE, start_us, f"{write} is sent after its exception")
        elif write.exception != 0 and start_us > write.asked_us + MASTER_TIMEOUT_US:
            self.fault(SENT_AFTER_FAILURE, start_us, f"{write} is sent after the master's timeout")
        return write

    def on_write_taken(self, write, now_us):
        is_first = write.taken_us is None
        if is_first:
            write.taken_us = now_us
        if is_first and write.exception:
            self._judge_exception(write, now_us)

    def on_write_answered(self, write, exception, answered_us):
        """`exception` is 0 for a success, and None if no answer came."""
        write.exception, write.answered_us = exception, answered_us
        if exception is None:
            self._settle(write, "unanswered")
        elif exception and write.taken_us is None:
            self._settle(write, "failed, and not taken")
        elif exception:
            self._judge_exception(write, answered_us)
        elif write.taken_us is None or write.taken_us > answered_us:
            self._settle(write, "wrongly answered")
            self.fault(FALSE_SUCCESS, answered_us, f"{write} succeeds, but was not taken")
        else:
            self._settle(write, "succeeded")
            for setting in write.numbers:
                setting.confirmed_us = write.taken_us

    def _judge_exception(self, write, now_us):
        """The device took it. That is excused only if the converter could not have known."""
        seen_us = write.answered_us - self._notice_us
        waited_us = write.answered_us - write.asked_us
        if write.exception != DEVICE_FAILURE:
            reason = "it"
        elif waited_us < WRITE_TIMEOUT_US - EARLY_US:
            reason = "it, and the write timeout had not passed"
        elif any(0 < each.end_us <= seen_us and not each.is_garbled for each in write.proofs):
            reason = "it and had said so"
        else:
            self._settle(write, "unknown")
            return
        self._settle(write, "wrongly answered")
        text = f"{write} got exception {write.exception} after {waited_us // 1000} ms"
        self.fault(FALSE_FAILURE, now_us, f"{text}, but the device took {reason}")

    def _settle(self, write, outcome):
        if write.outcome:
            self.tally[f"writes: {write.outcome}"] -= 1
        write.outcome = outcome
        self.tally[f"writes: {outcome}"] += 1

    def _seconds(self, time_us):
        return f"{(time_us - self._start_us) / 1e6:.3f}"

    def _describe(self, entry):
        if not isinstance(entry, Frame):
            return f"{self._seconds(entry[0]):>10} {'':10} {entry[1]}"
        data = entry.data[:32]
        shown = repr(data)[1:] if data.isascii() and 0 not in data else data.hex(" ")
        if len(entry.data) > len(data):
            shown += f" ... {len(entry.data)} bytes"
        who = f"  < device of unit {entry.sender.unit}" if entry.sender else "> converter"
        notes = "; ".join(filter(None, (entry.note, entry.is_garbled and "GARBLED")))
        times = f"{self._seconds(entry.start_us):>10} {self._seconds(entry.end_us):>10}"
        return f"{times} {who}: {shown}" + (f" ({notes})" if notes else "")
