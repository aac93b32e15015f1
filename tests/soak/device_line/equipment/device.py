"""What all equipment shares: when it answers, and how it misbehaves."""

from collections import deque

from soak.device_line.line import Frame
from soak.device_line.values import Setting

LATEST_TIMEOUTS = 3.96  # no reply begins later than this after the end of its request
COPY_TIMEOUTS = 0.98  # nor a copy later than this after the end of the first
BAD_READ_SHARE, BAD_WRITE_SHARE = 0.035, 0.2
RUN_SHARE = 0.12  # of bad answers, those that the device goes on to repeat

LATE, TWICE, CUT, SILENT, RESTART = "late", "twice", "cut short", "no reply", "restart"
REFUSED, REFUSED_LATE, UNACKNOWLEDGED = "refused", "refused late", "taken in silence"
CLAMPED, CLAMPED_OPENLY = "clamped, echoing what was sent", "clamped, echoing what was kept"
READ_FATES = {LATE: 40, TWICE: 15, CUT: 15, SILENT: 15, RESTART: 2}
REFUSALS = {REFUSED: 8, REFUSED_LATE: 5}
WRITE_FATES = {LATE: 25, TWICE: 6, CUT: 6, SILENT: 6, RESTART: 1, UNACKNOWLEDGED: 10}
WRITE_FATES |= {REFUSED: 12, REFUSED_LATE: 6, CLAMPED: 12, CLAMPED_OPENLY: 12}
# What a device does with a request while it still owes a reply.
BUFFERS, IGNORES, OVERTAKES = "buffered", "ignored while busy", "answered out of order"


class Request:
    def __init__(self, reads=(), writes=(), detail=None):
        self.reads = reads  # values
        self.writes = writes  # pairs of a setting and a number; None stands for any other register
        self.detail = detail  # what else the protocol needs for its reply
        self.write = None  # the oracle's record of it
        self.end_us = 0


class Device:
    """A subclass gives `options`, `areas` and the protocol."""

    timeout_ms = 500  # the driver's full timeout
    refuses_reads = False
    takes_many = False  # function 16
    pause_us = 0  # between the frames of one reply

    def __init__(self, unit, options, areas, hidden=()):
        """`areas` are lists of values in address order; one read may span any part of one."""
        self.unit = unit
        self.options = {"unit": unit, **options}
        self.areas = areas
        self.values = [value for area in areas for value in area] + list(hidden)
        for value in self.values:
            value.unit = unit
        self.is_mortal = False  # it is dead for long stretches
        self.is_dead = False
        self.strays_us = []  # when its late replies and copies are due, until the master looks

    def parse(self, data):
        """The Request, or None if it is not for this device."""
        raise NotImplementedError

    def reply(self, request, now_us):
        """The frames that answer a read."""
        raise NotImplementedError

    def acknowledgement(self, request, numbers):
        raise NotImplementedError

    def refusal(self, request):
        raise NotImplementedError

    def passes_check(self, data):
        """Whether junk has left this frame's checksum good. In text, junk shows anyway."""
        return False

    def connect(self, line, oracle, random, misbehaves, now_us):
        self.line, self.oracle, self.random = line, oracle, random
        self.misbehaves = misbehaves
        # A quick device's spare reply collides with the next request; a slow one's follows it.
        self._delay_us = random.choice((4000, 20_000, 50_000, 100_000))
        self._habit = BUFFERS
        self._run = []
        self._buffered = deque()
        self._owed = 0
        self._life = 0  # what was planned in an earlier life does not happen
        self._awake_us = self._sending_until_us = 0
        line.devices.append(self)
        if self.is_mortal and misbehaves:
            line.at(now_us + random.choice((0, random.randrange(60_000_000))), self._die)

    def on_request(self, frame):
        request = self.parse(frame.data)
        if request:
            request.end_us = frame.end_us
            if request.writes:
                request.write = self.oracle.on_write_sent(self, request.writes, frame.start_us)
            self.line.at(frame.end_us, self._hear, request, frame)

    def is_awake(self, now_us):
        return not self.is_dead and now_us >= self._awake_us

    def count(self, misbehaviour):
        self.oracle.tally[f"misbehaviour: {misbehaviour}"] += 1

    def choose_fate(self, fates, share):
        """How the next answer goes wrong, or None."""
        random = self.random
        if self._run and self._run[-1] in fates:
            return self._run.pop()
        if not self.misbehaves or random.random() >= share:
            return None
        (fate,) = random.choices(list(fates), list(fates.values()))
        if fate != RESTART and fate in READ_FATES | REFUSALS and random.random() < RUN_SHARE:
            self._run = [fate] * random.randint(1, 5)
        return fate

    def restart(self, now_us):
        self._forget()
        self._awake_us = now_us + self.random.randint(2_000_000, 8_000_000)
        self.oracle.note(now_us, f"unit {self.unit}'s device restarts")

    def cut(self, frames):
        """Ends inside a frame: a stage that says nothing at all could as well be asleep."""
        last = self.random.randrange(len(frames))
        if len(frames[last]) == 1:
            return frames[:last]
        return [*frames[:last], frames[last][: self.random.randrange(1, len(frames[last]))]]

    def _later(self, time_us, action, *arguments):
        self.line.at(time_us, self._if_alive, self._life, action, arguments)

    def _if_alive(self, now_us, life, action, arguments):
        if life == self._life:
            action(now_us, *arguments)

    def _forget(self):
        self._life += 1
        self._owed = 0
        self._buffered.clear()

    def _die(self, now_us):
        self._forget()
        self.is_dead = True
        self.count("dead for a stretch")
        self.oracle.note(now_us, f"unit {self.unit}'s device dies")
        self.line.at(now_us + self.random.randint(30_000_000, 240_000_000), self._revive)

    def _revive(self, now_us):
        self.is_dead = False
        self.oracle.note(now_us, f"unit {self.unit}'s device is back")
        self.line.at(now_us + self.random.randint(60_000_000, 240_000_000), self._die)

    def _hear(self, now_us, request, frame):
        if frame.is_garbled or not self.is_awake(now_us):
            return
        if self._owed:
            self.count(self._habit)
        if not self._owed or self._habit == OVERTAKES:
            self._begin(now_us, request)
        elif self._habit == BUFFERS:
            self._buffered.append(request)

    def _latest_us(self, request):
        return request.end_us + int(LATEST_TIMEOUTS * 1000 * self.timeout_ms)

    def _begin(self, now_us, request):
        random = self.random
        reply_us = (
            now_us
            + int(4 * self.line.char_us)
            + random.randint(self._delay_us // 2, self._delay_us)
        )
        if reply_us > self._latest_us(request):
            return
        if request.writes:
            fate = self.choose_fate(WRITE_FATES, BAD_WRITE_SHARE)
        else:
            fates = READ_FATES | REFUSALS if self.refuses_reads else READ_FATES
            fate = self.choose_fate(fates, BAD_READ_SHARE)
        if fate:
            self.count(f"write {fate}" if request.writes else fate)
        if fate == RESTART:
            self.restart(now_us)
        if fate in (RESTART, SILENT):
            return
        work_us = now_us
        if fate in (LATE, REFUSED_LATE):
            if not (self._owed or self._buffered):
                self._habit = random.choice((BUFFERS, IGNORES, OVERTAKES))
            # From inside a crowded line's short timeout, and often at the very limit.
            timeouts = min(random.uniform(0.3, random.choice((2, 4.4))), LATEST_TIMEOUTS)
            reply_us = max(reply_us, request.end_us + int(timeouts * 1000 * self.timeout_ms))
            if random.random() < 0.3:  # it is slow to act, and not only to tell of it
                work_us = reply_us
            self.strays_us.append(reply_us)
        self._owed += 1
        self._later(work_us, self._work, request, fate, reply_us)

    def _work(self, now_us, request, fate, reply_us):
        if fate in (REFUSED, REFUSED_LATE):
            frames, proves = [self.refusal(request)], []
        elif request.writes:
            frames, proves = [self._take(now_us, request, fate)], [request.write]
        else:
            frames, proves = self.reply(request, now_us), writes_shown(request.reads)
        if fate in (CUT, UNACKNOWLEDGED):
            frames, proves = self.cut(frames) if fate == CUT else [], []
        self._later(reply_us, self._answer, request, fate, frames, proves)

    def _take(self, now_us, request, fate):
        is_clamped = fate in (CLAMPED, CLAMPED_OPENLY)
        echoed = []
        for setting, number in request.writes:
            if setting:
                setting.hold(setting.next_number() if is_clamped else number, now_us)
                setting.written_by = None if is_clamped else request.write
            echoed.append(setting.held if setting and fate == CLAMPED_OPENLY else number)
        self.oracle.on_write_taken(request.write, now_us)
        return self.acknowledgement(request, echoed)

    def _answer(self, now_us, request, fate, frames, proves):
        latest_us = self._latest_us(request)
        note = f"{fate or 'answer'}, asked {(now_us - request.end_us) // 1000} ms ago"
        end_us = self.transmit(now_us, latest_us, frames, note, proves)
        if fate == TWICE and end_us > now_us:
            within_us = int(COPY_TIMEOUTS * 1000 * self.timeout_ms)
            copy_us = end_us + int(within_us * self.random.random() ** 2)
            latest_us = min(latest_us, end_us + within_us)
            self._later(copy_us, self.transmit, latest_us, frames, "the copy", proves)
            self.strays_us.append(copy_us)
        self._later(end_us, self._finish)

    def transmit(self, now_us, latest_us, frames, note, proves=()):
        """Sends once its own transmitter is free, unless that is too late. Returns the end."""
        start_us = max(now_us, self._sending_until_us)
        if start_us > latest_us or not frames:
            return now_us
        for data in frames:
            frame = Frame(self, data, note)
            self.line.at(start_us, self.line.send, frame)
            for write in proves:
                write.proofs.append(frame)
            self._sending_until_us = start_us + int(len(data) * self.line.char_us)
            start_us = self._sending_until_us + self.pause_us
        return self._sending_until_us

    def _finish(self, now_us):
        self._owed -= 1
        while self._buffered and not self._owed:
            self._begin(now_us, self._buffered.popleft())


def writes_shown(values):
    """The writes whose numbers are all in place in a reply with these values."""
    settings = [value for value in values if isinstance(value, Setting)]
    return [
        write
        for write in dict.fromkeys(setting.written_by for setting in settings)
        if write and all(each in settings and each.written_by is write for each in write.numbers)
    ]
