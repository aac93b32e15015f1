"""A UPS of the Q1 family. Its replies have no checksum, and do not name their query."""

import re

from soak.device_line.equipment.device import Device, Request
from soak.device_line.values import Value

# A field is its digit pattern and its register. Q1's load is also phase R's, unless Q6 gives that.
LIVE = {
    "Q1": "(ddd.d@60 ddd.d@63 ddd.d@69 ddd@7A dd.d@67 d.dd@7B dd.d@7D 00000001",
    "Q6": "(ddd.d@60 ddd.d@61 ddd.d@62 dd.d@67 ddd.d@69 ddd.d@6A ddd.d@6B dd.d@86 ddd@6C ddd@6D "
    "ddd@6E ddd.d@7C ddd.d@87 dd.d@7D 06932 100 32 00000000 00000000 11",
    "WA": "(ddd.d@72 ddd.d@73 ddd.d@74 ddd.d@76 ddd.d@77 ddd.d@78 ddd.d@75 ddd.d@79 ddd.d@6F "
    "ddd.d@70 ddd.d@71 ddd@7A 00000001",
    "BPS": "(ddd.d@64 ddd.d@65 ddd.d@66 dd.d@68",
}
NAMEPLATE = {
    "WH": "(00 10.35 00.00 C1K(G7)                  2 3/3 6 220 50.00 012 02.00 004.00 011.30 006 "
    "00 50 187 264 45.00 55.00",
    "F": "#230.0 087 288.0 50.0",
    "I": "#Soak            UPS        1.0       ",
}
FIELD = re.compile(r"([d.]+)@(\w\w)")
LOAD, PERCENT_R, TEMPERATURE = 0x7A, 0x6C, 0x7D


class Ups(Device):
    timeout_ms = 800

    def __init__(self, unit, dialect, queries):
        self._replies = {query: (LIVE | NAMEPLATE)[query] for query in queries.split()}
        self._at = {}
        for pattern, address in FIELD.findall(" ".join(self._replies.values())):
            digits = pattern.count("d")
            value = Value(int(address, 16), (10 ** (digits - 1), 10**digits - 1))
            value.missing = 0x8000 if value.address == TEMPERATURE else 0xFFFF
            self._at[value.address] = value
        area = [self._at[address] for address in sorted(self._at)]
        super().__init__(unit, {"driver": "ups", "dialect": dialect}, [area])

    def parse(self, data):
        return Request(detail=data[:-1].decode()) if data.endswith(b"\r") else None

    def reply(self, request, now_us):
        query = request.detail

        def fill(field):
            pattern, address = field[1], int(field[2], 16)
            number = self._at[address].sample(now_us)
            if (query, address) == ("Q1", LOAD) and PERCENT_R in self._at:
                self._at[PERCENT_R].record(number, now_us)
            return pattern.replace("d", "%s") % tuple(str(number))

        # A query that it does not know comes back unchanged.
        return [FIELD.sub(fill, self._replies.get(query, query)).encode() + b"\r"]
