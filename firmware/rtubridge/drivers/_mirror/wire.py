"""Modbus RTU requests as a master makes them, and the replies that can answer each."""

from struct import pack

from micropython import const

from rtubridge.counters import BAD_REPLIES, CHECKSUM_ERRORS
from rtubridge.drivers import Request
from rtubridge.modbus import READ_HOLDING, WRITE_COIL, WRITE_COILS, WRITE_ONE, pack_words, with_crc
from rtubridge.native import crc16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge.drivers import Driver, Talk

# What came of a request, if neither 0 nor an exception code.
SILENT = const(-1)
DAMAGED = const(-2)

READ_REPLY_OVERHEAD_BYTES = const(5)
_EXCEPTION = const(0x80)
_EXCEPTION_BYTES = const(5)
_WRITE_REPLY_BYTES = const(8)
_COIL_ON = const(0xFF00)
_MAX_GLITCH_BYTES = const(2)
_UNNAMED_FAILURE = const(4)  # stands in for an exception code of 0


def read(driver: "Driver", function: int, address: int, count: int) -> "Talk[tuple[int, bytes]]":
    """Returns the outcome, and a word for each register or bit."""
    size = 2 * count if function >= READ_HOLDING else (count + 7) >> 3
    body = pack(">BBHH", driver.options["address"], function, address, count)
    head = body[:2] + bytes((size,))
    outcome, reply = yield from _ask(driver, body, head, size + READ_REPLY_OVERHEAD_BYTES)
    data = reply[len(head) : -2]
    if function < READ_HOLDING and not outcome:
        data = pack_words([data[n >> 3] >> (n & 7) & 1 for n in range(count)])
    return outcome, data


def write(
    driver: "Driver", function: int, address: int, values: "list[int]"
) -> "Talk[tuple[int, bytes]]":
    """Returns the outcome, and the word that the device says it has kept instead, if any."""
    head = pack(">BBH", driver.options["address"], function, address)
    if function in (WRITE_COIL, WRITE_ONE):
        body = head + pack_words(values if function == WRITE_ONE else [values[0] * _COIL_ON])
    else:
        data = _pack_bits(values) if function == WRITE_COILS else pack_words(values)
        head += pack_words([len(values)])
        body = head + bytes((len(data),)) + data
    outcome, reply = yield from _ask(driver, body, head, _WRITE_REPLY_BYTES)
    if outcome or reply[4:6] == body[4:6]:
        return outcome, b""
    return outcome, reply[4:6] if function == WRITE_ONE else pack_words([reply[4] & 1])


def _pack_bits(values: "list[int]") -> bytes:
    data = bytearray((len(values) + 7) >> 3)
    for n, value in enumerate(values):
        data[n >> 3] |= value << (n & 7)
    return bytes(data)


def _ask(driver: "Driver", body: bytes, head: bytes, size: int) -> "Talk[tuple[int, bytes]]":
    """A good reply starts with `head`, and has this size."""
    shapes = (head, size), (bytes((body[0], body[1] | _EXCEPTION)), _EXCEPTION_BYTES)

    def is_answer(data: bytes) -> bool:
        return bool(_find(data, shapes))

    is_mirrored = body[1] in (WRITE_COIL, WRITE_ONE)
    request = Request(with_crc(body), is_answer, 0, is_mirrored, head, is_answer)
    if not request.mirrored:  # or its echo would have that size too
        request._reply_bytes = size
    data = yield request
    reply = _find(data, shapes)
    if reply and crc16(reply, 0, len(reply)) == 0:
        return (reply[2] or _UNNAMED_FAILURE if reply[1] & _EXCEPTION else 0), reply
    if not data:
        return SILENT, b""
    driver.reject(CHECKSUM_ERRORS if reply else BAD_REPLIES)
    return DAMAGED, b""


def _find(data: bytes, shapes: "tuple[tuple[bytes, int], ...]") -> bytes:
    for head, size in shapes:
        at = data.find(head, 0, len(head) + _MAX_GLITCH_BYTES)
        if 0 <= at <= len(data) - size:
            return data[at : at + size]
    return b""
