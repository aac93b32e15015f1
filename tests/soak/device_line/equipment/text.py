"""The text devices of the plug-in folder. Their lines have no checksum, address or name."""

import re

from soak.device_line.equipment.device import CUT, RESTART, SILENT, TWICE, Device, Request
from soak.device_line.line import NEVER_US
from soak.device_line.values import Setting, Value

SIX_DIGITS, FIVE_DIGITS, SETTING = (100_000, 999_999), (10_000, 60_000), (1000, 9000)


def readings(count):
    return [Value(2 * index, SIX_DIGITS, words=2) for index in range(count)]


class Instrument(Device):
    """Answers `#07T` with `>123456`. Each letter asks for one value."""

    def __init__(self, unit, driver, letters):
        values = readings(len(letters))
        address = 10 + unit
        self._asked_by = {
            f"#{address}{letter}\r".encode(): value for letter, value in zip(letters, values)
        }
        super().__init__(unit, {"driver": driver, "address": address}, [values])

    def parse(self, data):
        return Request([self._asked_by[data]]) if data in self._asked_by else None

    def reply(self, request, now_us):
        return [b">%d\r" % request.reads[0].sample(now_us)]


class Gauge(Device):
    """Answers `@07A` and `@07B` with two numbers each, and takes a limit with `@07L01234`."""

    def __init__(self, unit):
        self.address = 10 + unit
        values = [Value(address, FIVE_DIGITS) for address in range(3)] + [Setting(3, SETTING)]
        options = {"driver": "soak_gauge", "address": self.address, "allow_writes": True}
        super().__init__(unit, options, [values])

    def parse(self, data):
        match = re.fullmatch(rb"@(\d\d)(A|B|L(\d{5}))\r", data)
        if not match or int(match[1]) != self.address:
            return None
        if match[3]:
            return Request(writes=[(self.values[3], int(match[3]))])
        return Request(self.values[:2] if match[2] == b"A" else self.values[2:])

    def reply(self, request, now_us):
        return [b"=%05d,%05d\r" % tuple(value.sample(now_us) for value in request.reads)]

    def acknowledgement(self, request, numbers):
        return b"OK%05d\r" % tuple(numbers)

    def refusal(self, request):
        return b"NO\r"


class Talker(Device):
    """Sends two kinds of line in turn, unasked. Each line counts as an exchange."""

    FATES = {TWICE: 15, CUT: 30, SILENT: 30, RESTART: 3}  # noqa: RUF012

    def __init__(self, unit):
        super().__init__(unit, {"driver": "soak_talker"}, [readings(3)])
        self._lines = [(b"$A,%d,%d\r\n", self.values[:2]), (b"$B,%d\r\n", self.values[2:])]

    def parse(self, data):
        return None

    def connect(self, line, oracle, random, misbehaves, now_us):
        super().connect(line, oracle, random, misbehaves, now_us)
        line.at(now_us, self._talk)

    def _talk(self, now_us):
        self.line.at(now_us + self.random.randint(100_000, 300_000), self._talk)
        self._lines.reverse()
        if not self.is_awake(now_us):
            return
        self.oracle.tally["exchanges"] += 1
        fate = self.choose_fate(self.FATES, 0.04)
        if fate:
            self.count(fate)
        if fate == RESTART:
            self.restart(now_us)
        if fate in (RESTART, SILENT):
            return
        layout, values = self._lines[0]
        numbers = tuple(value.next_number() for value in values)
        frames = [layout % numbers]
        frames = self.cut(frames) if fate == CUT else frames * (2 if fate == TWICE else 1)
        end_us = self.transmit(now_us, NEVER_US, frames, fate or "unasked")
        # With no request to count from, a listener can date a line only by its arrival.
        for value, number in zip(values, numbers):
            value.record(number, end_us)
