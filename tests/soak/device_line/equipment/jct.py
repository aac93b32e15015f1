"""A JCT furnace controller, in two dialects whose replies carry no address."""

import re
from decimal import Decimal
from functools import reduce
from operator import xor

from soak.device_line.equipment.device import Device, Request
from soak.device_line.values import Setting, Value

STX, ETX, EOT, ACK, NAK = b"\x02", b"\x03", b"\x04", b"\x06", b"\x15"
FIRST_REGISTER = 121
SYMBOLS = b"PV PO PT SV CC TC MC CO TA TM KP TI TD EV CM AM SR".split()
DECIMALS = {b"PV": 3, b"PT": 1, b"SV": 3, b"CC": 3, b"CO": 2, b"EV": 3}
WRITTEN = b"SV", b"TA", b"TM", b"EV"
READING, SETTING = (2001, 30000), (100, 1300)


class Jct(Device):
    timeout_ms = 300
    refuses_reads = True

    def __init__(self, unit):
        self.address = 20 + unit
        self._named = {
            symbol: Setting(at, SETTING) if symbol in WRITTEN else Value(at, READING)
            for at, symbol in enumerate(SYMBOLS, FIRST_REGISTER)
        }
        options = {"driver": "jct", "dialect": self.dialect, "address": self.address}
        super().__init__(unit, {**options, "allow_writes": True}, [list(self._named.values())])

    def parse(self, data):
        match = self.read.fullmatch(data) or self.write.fullmatch(data)
        if not match or int(match[1]) != self.address:
            return None
        symbol = match[2]
        value = self._named.get(symbol)
        if match.re is self.read:
            return Request([value], detail=symbol) if value else None
        number = Decimal(match[3].decode()).scaleb(DECIMALS.get(symbol, 0))
        return Request(writes=[(value if symbol in WRITTEN else None, int(number))], detail=symbol)

    def text(self, request, number):
        return str(Decimal(number).scaleb(-DECIMALS.get(request.detail, 0))).zfill(6).encode()


class Rkc(Jct):
    dialect = "rkc"
    read = re.compile(rb"\x04(\d\d)(\w\w)\x05")
    write = re.compile(rb"\x04(\d\d)\x02(\w\w)([-\d.]+)\x03.", re.DOTALL)

    def reply(self, request, now_us):
        body = request.detail + self.text(request, request.reads[0].sample(now_us)) + ETX
        return [STX + body + bytes((reduce(xor, body),))]

    def acknowledgement(self, request, numbers):
        return ACK

    def refusal(self, request):
        return NAK if request.writes else EOT


class Nameless(Jct):
    """Its replies do not name the parameter either."""

    dialect = {  # noqa: RUF012
        "read": "<STX>R{address}{name}<ETX>{check}",
        "reply": "<STX>{value}<ETX>{check}",
        "write": "<STX>W{address}{name}{value}<ETX>{check}",
        "accepted": "<ACK>{value}<ETX>{check}",
        "refused": "<NAK>{code}<ETX>{check}",
        "checksum": "sum7",
    }
    read = re.compile(rb"\x02R(\d\d)(\w\w)\x03.", re.DOTALL)
    write = re.compile(rb"\x02W(\d\d)(\w\w)([-\d.]+)\x03.", re.DOTALL)

    def reply(self, request, now_us):
        return [with_sum7(STX + self.text(request, request.reads[0].sample(now_us)))]

    def acknowledgement(self, request, numbers):
        return with_sum7(ACK + self.text(request, *numbers))

    def refusal(self, request):
        return with_sum7(NAK + b"E3")


def with_sum7(start):
    return start + ETX + bytes((sum(start + ETX) & 0x7F,))
