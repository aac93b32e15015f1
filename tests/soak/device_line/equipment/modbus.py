"""Devices that speak Modbus RTU: the CL36, two energy meters, and the plug-in folder's pump."""

import struct

from soak.device_line.equipment.device import Device, Request
from soak.device_line.rtu import has_good_crc, with_crc
from soak.device_line.values import HOLDING, INPUT, Setting, Value

WORD = 2000, 0xFFFE
LONG = 0x4000_0000, 0x47FF_FFFF  # as floats, 2 to 131072
SETTING = 200, 1000
WRITE_ONE, WRITE_MANY = 6, 16


class ModbusDevice(Device):
    refuses_reads = True
    takes_many = True

    def __init__(self, unit, options, areas, gap=b"\0\0"):
        self.address = 100 - unit
        super().__init__(unit, {"address": self.address, **options}, areas)
        self._gap = gap
        self._at = {(value.function, value.address): value for value in self.values}
        self._spans = {}

    def parse(self, data):
        if data[0] != self.address or len(data) < 8 or not has_good_crc(data):
            return None
        function, first, count = struct.unpack_from(">BHH", data, 1)
        if function in (HOLDING, INPUT):
            return Request(self._span(function, first, count), detail=data)
        numbers = [count] if function == WRITE_ONE else struct.unpack_from(f">{count}H", data, 7)
        values = [self._at.get((HOLDING, first + index)) for index in range(len(numbers))]
        settings = [value if isinstance(value, Setting) else None for value in values]
        return Request(writes=list(zip(settings, numbers)), detail=data)

    def _span(self, function, first, count):
        """The values that lie wholly or partly in these registers."""
        key = function, first, count
        if key not in self._spans:
            self._spans[key] = [
                value
                for value in self.values
                if value.function == function and -value.words < value.address - first < count
            ]
        return self._spans[key]

    def reply(self, request, now_us):
        function, first, count = struct.unpack_from(">BHH", request.detail, 1)
        data = bytearray(self._gap * (count + 2))  # with room for half a value at each end
        for value in request.reads:
            at, size = 2 * (value.address - first + 1), 2 * value.words
            data[at : at + size] = value.sample(now_us).to_bytes(size, "big")
        return [with_crc(bytes((self.address, function, 2 * count)) + data[2:-2])]

    def acknowledgement(self, request, numbers):
        if request.detail[1] == WRITE_MANY:
            return with_crc(request.detail[:6])
        return with_crc(request.detail[:4] + struct.pack(">H", *numbers))

    def refusal(self, request):
        code = self.random.choice((1, 2, 3, 4, 6) if request.writes else (2, 4, 4, 6, 6, 6))
        return with_crc(bytes((self.address, request.detail[1] | 0x80, code)))

    def passes_check(self, data):
        return has_good_crc(data)


def area(function, words=(), longs=(), settings=()):
    values = [Value(address, WORD, 1, function) for address in words]
    values += [Value(address, LONG, 2, function) for address in longs]
    values += [Setting(address, SETTING) for address in settings]
    return sorted(values, key=lambda value: value.address)


def cl36(unit):
    operation = area(
        INPUT,
        words=[*range(4999, 5003), 5007, *range(5010, 5016), *range(5018, 5024), 5034, 5035]
        + [*range(5037, 5045), 5048, 5070, 5112, 5113, 5145, 5146],
        longs=[4949, 4951, 5003, 5005, 5008, 5016, 5030, 5032, 5080, 5127],
    )
    configuration = area(
        HOLDING,
        words=[*range(4999, 5007), 5018, 5035, 5036, 5038, 5039, *range(5080, 5087), 5104],
        settings=[5007, 5064, 5065, 5066],
    )
    strings = area(INPUT, words=range(7012, 7020))
    sunspec = area(HOLDING, words=[*range(40072, 40094), *range(40096, 40110)], longs=[40094])
    areas = [operation, strings, configuration, sunspec]
    return ModbusDevice(unit, {"driver": "cl36"}, areas, gap=b"\xff\xff")


def sdm120(unit):
    starts = range(0, 31, 6), range(0x46, 0x50, 2), (0x156, 0x158)
    return ModbusDevice(unit, {"driver": "sdm120"}, [area(INPUT, longs=each) for each in starts])


def sdm630(unit):
    starts = (
        [*range(0, 0x24, 2), 0x34, 0x38, 0x3C, 0x3E, *range(0x46, 0x50, 2)],
        (0x50, 0x54, 0x56, 0x64, 0x66),
        (0xC8, 0xCA, 0xCC, 0xE0),
        (0x156, 0x158),
    )
    return ModbusDevice(unit, {"driver": "sdm630"}, [area(INPUT, longs=each) for each in starts])


def pump(unit):
    """Its areas are of one size, so that the reply for one fits the request for another."""
    areas = [
        area(INPUT, words=[2], longs=[0]),
        area(INPUT, words=[102], longs=[100]),
        area(HOLDING, settings=[0, 1, 2]),
        area(HOLDING, words=[101, 102], settings=[100]),
    ]
    return ModbusDevice(unit, {"driver": "soak_pump", "allow_writes": True}, areas)
