"""What is different about a request over TCP: the unit identifiers 0 and 255, and who may write."""

from micropython import const

from rtubridge import counters
from rtubridge.modbus import ILLEGAL_FUNCTION
from rtubridge.modbus._handler import WRITES, Handler, refuse
from rtubridge.native import bump

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge._site import Site
    from rtubridge.modbus.unit import Write

# Counters. Each of the first five has its kind of record in a capture, at FIRST_EVENT + its index.
CONNECTIONS = const(0)
NOT_ALLOWED = const(1)
EVICTED = const(2)
STALLED = const(3)
BAD_HEADERS = const(4)
_REQUESTS = const(5)
_EXCEPTIONS = const(6)
_UNKNOWN_UNITS = const(7)
_REFUSED_WRITES = const(8)
NAMES = (
    "connections not_allowed evicted stalled bad_headers "
    "requests exceptions_sent unknown_units refused_writes"
)
# Kinds of record in a capture. Each has the peer's address and port, and then any frame.
REQUEST = const(8)
REPLY = const(9)
CLOSED = const(10)
FIRST_EVENT = const(11)

_DIAGNOSE = const(8)
_CLEARING = (0x0A, 0x14)  # those of its subfunctions that change something


class Answers:
    def __init__(self, site: "Site", allow_writes: bool) -> None:
        self.counts = counters.create(NAMES)
        self.line_counts = counters.create(counters.LINE_NAMES)  # as function 08 gives them
        self.allow_writes = allow_writes
        self._site = site
        self._handler = Handler(site.units, self.line_counts)

    def begin(self, request: memoryview, size: int, reply: memoryview) -> "int | Write":
        """As `Handler.handle`. The reply has the unit that answered, whichever was asked for."""
        site = self._site
        if request[0] == 0 or request[0] == 255:
            request[0] = site.settings["device"][0]["unit"]
        unit = site.units.get(request[0])
        bump(self.line_counts, counters.FRAMES, 1)
        bump(self.counts, _REQUESTS, 1)
        if not unit:
            bump(self.counts, _UNKNOWN_UNITS, 1)
            return self._handler.handle(request, size, reply)
        bump(unit.counts, counters.REQUESTS, 1)
        function = request[1]
        if function in WRITES or (function == _DIAGNOSE and _clears(request, size)):
            if not self.allow_writes:
                bump(self.counts, _REFUSED_WRITES, 1)
                reply[0] = request[0]
                reply[1] = function
                return refuse(reply, ILLEGAL_FUNCTION)
            self._handler.write_timeout_ms = site.settings["modbus"]["write_timeout_ms"]
        return self._handler.handle(request, size, reply)

    def conclude(self, write: "Write", reply: memoryview) -> int:
        return self._handler.conclude(write, reply)

    def count_exception(self, reply: memoryview) -> None:
        bump(self.counts, _EXCEPTIONS, 1)
        unit = self._site.units.get(reply[0])
        if unit:
            counters.count_exception(unit.counts, reply[2])


def _clears(request: memoryview, size: int) -> bool:
    return size >= 4 and not request[2] and request[3] in _CLEARING
