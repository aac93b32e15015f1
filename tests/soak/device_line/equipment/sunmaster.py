"""A SunMaster with one power stage at a stage's address, or two at a whole unit's."""

import struct

from soak.device_line.equipment.device import Device, Request
from soak.device_line.values import Value

LIVE_VALUES, XS3200, INVERTER_ON = 0xB6, 0xDC, 0x8000
WORD, BYTE, MINUTES = (7000, 32000), (1, 250), (100_000, 900_000)
# An energy counter must not fall, so its range is too long to come round.
ENERGY = 1_000_000, 16_000_000
USOL, EAC = 2, 8
FIELDS = {USOL: (100, 6500), 3: WORD, 4: WORD, 5: WORD, 6: WORD, 7: WORD, EAC: ENERGY}
FIELDS |= {10: BYTE, 11: MINUTES, 13: WORD, 14: BYTE}
SUMMED, TWO_WORDS = (3, 6, 7, EAC), (EAC, 11)


class SunMaster(Device):
    timeout_ms = 1000
    pause_us = 15_000

    def __init__(self, unit, address):
        self.address = address
        self._first = [Value(at, limits, 1 + (at in TWO_WORDS)) for at, limits in FIELDS.items()]
        is_whole = not address & 0xF
        self._second = [Value(None, limits) for limits in FIELDS.values() if is_whole]
        options = {"driver": "sunmaster", "address": address}
        super().__init__(unit, options, [self._first], self._second)

    def parse(self, data):
        if len(data) != 9 or not self.passes_check(data):
            return None
        address, master, command = struct.unpack_from("<HHB", data)
        return Request(detail=master) if (address, command) == (self.address, LIVE_VALUES) else None

    def reply(self, request, now_us):
        stages = [[value.next_number() for value in self._first]]
        if self._second:
            stages.append([value.sample(now_us) for value in self._second])
        for value, *numbers in zip(self._first, *stages):
            served = sum(numbers) if value.address in SUMMED else numbers[0]
            value.record(10 * served if value.address == USOL else served, now_us)
        sources = (self.address + 1, self.address + 2) if self._second else (self.address,)
        return [frame(request.detail, *each) for each in zip(sources, stages)]

    def passes_check(self, data):
        return sum(data[:-1]) & 0xFF == data[-1]


def frame(master, source, numbers):
    *words, energy, temperature, minutes, open_circuit, impedance = numbers
    body = struct.pack("<HHBBH6H", master, source, LIVE_VALUES, XS3200, INVERTER_ON, *words)
    body += energy.to_bytes(3, "little") + bytes((temperature,)) + minutes.to_bytes(3, "little")
    body += struct.pack("<HB", open_circuit, impedance)
    return body + bytes((sum(body) & 0xFF,))
