"""The half-duplex device line: who sends when, and what is heard when two send at once."""

import heapq
from itertools import count

# No digit, letter or control byte, and no turnaround glitch, which a reader may pass over.
JUNK = range(0x81, 0xC0)
NEVER_US = 1 << 62


class Frame:
    def __init__(self, sender, data, note=""):
        self.sender = sender  # a device, or None for the converter
        self.data = data
        self.note = note
        self.start_us = self.end_us = 0
        self.is_garbled = False
        self.heard = []  # for the converter: when each byte is whole, and the byte


def wake(now_us):
    """The converter's loop gets a turn after every event, even this one."""


class Line:
    def __init__(self, wire, now_us, random, log, tally):
        """`wire` is the far side of the converter's UART, and `now_us` reads the clock."""
        self.devices = []
        self.char_us = wire.char_us
        self.next_us = NEVER_US  # when something next happens
        self._wire = wire
        self._now_us = now_us
        self._random = random
        self._log = log
        self._tally = tally
        self._events = []
        self._order = count()
        self._on_air = []
        wire.on_send = self._on_send

    def at(self, time_us, action, *arguments):
        """Calls `action(time_us, *arguments)` at that time."""
        heapq.heappush(self._events, (time_us, next(self._order), action, arguments))
        self.next_us = self._events[0][0]

    def catch_up(self):
        now_us, events = self._now_us(), self._events
        while self.next_us <= now_us:
            time_us, _, action, arguments = heapq.heappop(events)
            self.next_us = events[0][0] if events else NEVER_US
            action(time_us, *arguments)

    def send(self, start_us, frame):
        """Puts a frame on the line, and returns when it will end."""
        char_us = self.char_us
        frame.start_us, frame.end_us = start_us, start_us + int(len(frame.data) * char_us)
        if frame.sender:
            frame.heard = [
                (start_us + int(index * char_us), byte) for index, byte in enumerate(frame.data, 1)
            ]
            self.at(frame.heard[0][0], wake)
            self.at(frame.end_us, wake)
        self._log.append(frame)
        self._on_air = [other for other in self._on_air if other.end_us > start_us]
        if self._on_air:
            self._collide(frame)
        else:
            self._wire.incoming.extend(frame.heard)
        self._on_air.append(frame)
        return frame.end_us

    def _on_send(self, start_us, end_us, data):
        # This runs inside the firmware, which would swallow an error of the equipment's.
        self.at(start_us, self._begin_request, Frame(None, data))

    def _begin_request(self, now_us, frame):
        self._tally["exchanges"] += 1
        self.send(now_us, frame)
        for device in self.devices:
            device.on_request(frame)

    def _collide(self, frame):
        self._tally["misbehaviour: collision"] += 1
        now_us = self._now_us()
        frame.is_garbled = True
        for other in self._on_air:
            self._garble(other, now_us, frame.end_us)
            if other.sender:  # the UART makes one byte of the two
                clear_us = other.end_us + self.char_us
                frame.heard = [each for each in frame.heard if each[0] >= clear_us]
            else:
                self._garble(frame, now_us, other.end_us)
        arrived = [each for each in self._wire.incoming if each[0] <= now_us]
        coming = [each for one in (*self._on_air, frame) for each in one.heard if each[0] > now_us]
        self._wire.incoming[:] = arrived + sorted(coming)

    def _garble(self, frame, from_us, to_us):
        frame.is_garbled = True
        heard = frame.heard
        hit = [at for at, each in enumerate(heard) if from_us < each[0] < to_us + self.char_us]
        while hit:
            for at in hit:
                heard[at] = heard[at][0], self._random.choice(JUNK)
            if not frame.sender.passes_check(bytes(byte for _, byte in heard)):
                return
