"""The functions that every unit has: 08, 17 and 43/14. They return as `_handler.read` does."""

from rtubridge import VERSION, counters
from rtubridge.modbus import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE
from rtubridge.modbus.unit import ONLINE
from rtubridge.native import copy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from rtubridge.modbus._handler import Buffer
    from rtubridge.modbus.unit import Unit


def diagnose(
    unit: "Unit", request: "Buffer", size: int, reply: "Buffer", line: "array[int]"
) -> int:
    """Function 08. `line` holds the counters of the whole line."""
    if size < 4:
        return -ILLEGAL_VALUE
    code = request[2] << 8 | request[3]
    end = copy(reply, 2, request, 2, size - 2)
    if code == 0x00:
        return end
    value = _counter(code, unit.counts, line)
    if value is None:
        return -ILLEGAL_FUNCTION
    if size != 6 or request[4] or request[5]:
        return -ILLEGAL_VALUE
    if code == 0x0A:
        counters.clear(line)
        counters.clear(unit.counts)
    elif code == 0x14:
        line[counters.OVERRUNS] = 0
    reply[4] = (value >> 8) & 0xFF
    reply[5] = value & 0xFF
    return end


def _counter(code: int, unit: "array[int]", line: "array[int]") -> "int | None":
    if code == 0x0B:
        return line[counters.FRAMES]
    if code == 0x0C:
        return line[counters.CRC_ERRORS] + line[counters.BAD_FRAMES]
    if code == 0x0D:
        return unit[counters.EXCEPTIONS]
    if code == 0x0E:
        return unit[counters.REQUESTS]
    if code == 0x0F:
        return unit[counters.UNANSWERED]
    if code == 0x10:
        return unit[counters.NAK]
    if code == 0x11:
        return unit[counters.BUSY]
    if code == 0x12:
        return line[counters.OVERRUNS]
    # The diagnostic register has no bits, and the two clears echo 0.
    return 0 if code in (0x02, 0x0A, 0x14) else None


def report_server_id(unit: "Unit", size: int, reply: "Buffer") -> int:
    """Function 17: the unit, whether its device is online, and what we are."""
    if size != 2:
        return -ILLEGAL_VALUE
    text = ("rtubridge %s %s" % (VERSION, unit.options["driver"])).encode()
    reply[2] = 2 + len(text)
    reply[3] = unit.address
    reply[4] = 0xFF if unit.state & ONLINE else 0
    return copy(reply, 5, text, 0, len(text))


def identify(unit: "Unit", request: "Buffer", size: int, reply: "Buffer") -> int:
    """Function 43/14: the three basic objects, as a stream or one at a time."""
    if size > 2 and request[2] != 14:
        return -ILLEGAL_FUNCTION
    access, first = request[3], request[4]
    if size != 5 or not 1 <= access <= 4:
        return -ILLEGAL_VALUE
    objects = "rtubridge", unit.options["driver"], VERSION
    if first >= len(objects):
        if access == 4:
            return -ILLEGAL_ADDRESS
        first = 0
    numbers = range(first, first + 1 if access == 4 else len(objects))
    body = bytes((14, access, 0x81, 0, 0, len(numbers)))
    for number in numbers:
        body += bytes((number, len(objects[number]))) + objects[number].encode()
    return copy(reply, 2, body, 0, len(body))
