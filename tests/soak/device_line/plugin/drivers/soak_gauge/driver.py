"""A plug-in that uses only what docs/python-drivers.md offers, and has no guard of its own."""

from rtubridge.counters import BAD_REPLIES
from rtubridge.drivers import Driver, Request
from rtubridge.modbus import HOLDING

_LIMIT = 3
_ILLEGAL_VALUE, _DEVICE_FAILURE, _BUSY = 3, 4, 6


class Gauge(Driver):
    def poll(self):
        numbers = []
        for letter in (b"A", b"B"):
            reply = yield self._request(letter)
            if not reply:
                return False
            frame = reply[:1] + reply[6:7] + reply[12:]
            if frame != b"=,\r" or not (reply[1:6] + reply[7:12]).isdigit():
                return self.reject(BAD_REPLIES)
            numbers += [int(reply[1:6].decode(), 10), int(reply[7:12].decode(), 10)]
        for name, number in zip(("level", "volume", "density", "limit"), numbers):
            self.image.set(name, number)
        self.image.publish()
        self.image.withhold(HOLDING, _LIMIT, 1, 0)
        return True

    def write(self, function, address, values):
        reply = yield self._request(b"L%05d" % values[0])
        if reply == b"NO\r":
            return _ILLEGAL_VALUE
        if reply[:2] + reply[7:] != b"OK\r" or not reply[2:7].isdigit():
            if reply:
                self.reject(BAD_REPLIES)
            return _DEVICE_FAILURE
        # It may have kept another number, which the next poll will tell.
        self.image.withhold(HOLDING, _LIMIT, 1, _BUSY)
        return 0

    def _request(self, text):
        frame = b"@%02d" % self.options["address"] + text + b"\r"
        return Request(frame, lambda data: data.endswith(b"\r"))


DRIVER = Gauge
