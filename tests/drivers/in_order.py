"""Devices that answer every request in order, each after a delay that the test chooses."""

import struct

from drivers.bench import Rig
from rig import frame

THERMOMETER = """
protocol = "text"
[[query]]
send = "#{address}T<CR>"
reply = ">{temp}<CR>"
[[value]]
name = "temp"
address = 0
type = "int32"
"""
TICK_US = 10_000
STAMPS = 1_000_000


class InOrder:
    """`answer(request)` gives a device's address and its reply, or None for silence.

    `delay_ms(address, n)` is for its nth request. A device buffers requests while it is busy.
    """

    def __init__(self, devices, answer, delay_ms=lambda address, n: 10, **lines):
        self.rig = Rig(*devices, modbus={"baud": 115200}, **lines)
        self.rig.line.on_send = self._hear
        self.answer, self.delay_ms = answer, delay_ms
        self.copy_after_ms = None
        self.buffers = True
        self.asked = {}
        self._free_us = {}
        self._due = []

    def _hear(self, start_us, end_us, request):
        address, reply = self.answer(request)
        self.asked[address] = self.asked.get(address, 0) + 1
        delay_ms = self.delay_ms(address, self.asked[address])
        if reply and delay_ms is not None:
            at_us = max(end_us, self._free_us.get(address, 0) * self.buffers) + 1000 * delay_ms
            self._free_us[address] = self._send(reply, at_us)
            if self.copy_after_ms is not None:
                self._send(reply, self._free_us[address] + 1000 * self.copy_after_ms)

    def _send(self, reply, at_us):
        """Replies never overlap, but a later one may overtake another device's."""
        wire = self.rig.line
        length_us = int(len(reply) * wire.char_us)
        self._due = [each for each in self._due if each[1] > self.rig.now_us]
        for begins_us, ends_us in sorted(self._due):
            if begins_us < at_us + length_us and at_us < ends_us:
                at_us = ends_us
        self._due.append((at_us, at_us + length_us))
        wire.deliver(reply, at_us)
        return at_us + length_us


def meters(driver, count=1, **more):
    """Each register holds its own address."""

    def answer(request):
        first, words = struct.unpack(">HH", request[2:6])
        data = struct.pack(f">{words}H", *range(first, first + words))
        return request[0], frame(request[:2] + bytes((2 * words,)) + data)

    devices = [{"unit": n, "driver": driver, "address": n} for n in range(1, count + 1)]
    return InOrder(devices, answer, **more)


def thermometers(count=4, driver="gauge", **more):
    """Each gives its address in the millions, and the time below them."""

    def answer(request):
        address = int(request[1:3])
        return address, b">%d\r" % (address * STAMPS + line.rig.now_us // TICK_US)

    devices = [{"unit": n, "driver": driver, "address": n} for n in range(1, count + 1)]
    line = InOrder(devices, answer, **more)
    return line


def temperature(rig, unit):
    """Whose it is and its age in ms, or None for an exception."""
    words = rig.read(unit, 0, 2)
    if isinstance(words, int):
        return None
    address, stamp = divmod(words[0] << 16 | words[1], STAMPS)
    return address, (rig.now_us - stamp * TICK_US) // 1000
