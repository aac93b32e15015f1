"""Functions 01 to 04, in viper, for the handler and the reply interrupt alike. Nothing allocates.

A request starts with its unit, and is known to have the right length.
"""

import micropython
from micropython import const

from rtubridge.clock import ticks_ms
from rtubridge.modbus import COILS, DISCRETE, HOLDING, INPUT
from rtubridge.native import find_area

TYPE_CHECKING = False
if TYPE_CHECKING:
    from micropython import ptr8, ptr16

    from rtubridge.modbus.unit import Unit as object  # viper knows no other name for a class

# Viper would fetch an imported number as an object at each use, so these are repeated here.
_ILLEGAL_FUNCTION = const(1)
_ILLEGAL_ADDRESS = const(2)
_ILLEGAL_VALUE = const(3)
_DEVICE_FAILURE = const(4)
_READ_HOLDING = const(3)
_LOCAL = const(8)
_ONLINE = const(1)
_STATUS_PAGE = const(0xF0)
_MAX_REGISTERS = const(125)
_MAX_BITS = const(2000)
_DATA_AT = const(3)
_RENEWAL_MS = const(6000)  # how long values are served after `Unit.renew`
_TICKS_MASK = const(0x3FFFFFFF)
_TABLE_READ_BY = bytes((0, COILS, DISCRETE, HOLDING, INPUT))


@micropython.viper
def locate(unit: object, table: int, address: int, count: int) -> int:
    """Where in the unit's image a read starts, or minus the exception that it gets."""
    image = unit.image
    rows = image.layout.areas
    row = int(find_area(rows, table, address, address + count - 1))
    if row < 0:
        return 0 - _ILLEGAL_ADDRESS
    areas = ptr16(rows)
    at: int = areas[row + 3] + 2 * (address - areas[row + 1])
    if row and not areas[row + 0] & _LOCAL:
        if not int(unit.state) & _ONLINE:
            standby = image.standby
            if standby and standby.covers(at, count):
                return at
            return 0 - _DEVICE_FAILURE
        renewed_ms = int(unit.renewed_ms)
        if renewed_ms >= 0 and (int(ticks_ms()) - renewed_ms) & _TICKS_MASK > _RENEWAL_MS:
            return 0 - _DEVICE_FAILURE
    for run in image.withheld:
        if at <= int(run[1]) and int(run[0]) < at + 2 * count:
            return 0 - int(run[2])
    return at


@micropython.viper
def judge(unit: object, request: ptr8, reply: ptr8) -> int:
    """As `locate`, after checking the function and the count. Gives `reply` its byte count."""
    function = request[1]
    count = request[4] << 8 | request[5]
    of_bits = function < _READ_HOLDING
    if not unit.functions.count(function) and (of_bits or request[2] < _STATUS_PAGE):
        return 0 - _ILLEGAL_FUNCTION
    if count < 1 or count > (_MAX_BITS if of_bits else _MAX_REGISTERS):
        return 0 - _ILLEGAL_VALUE
    reply[2] = (count + 7) >> 3 if of_bits else 2 * count
    return int(locate(unit, _TABLE_READ_BY[function], request[2] << 8 | request[3], count))


@micropython.viper
def fill(unit: object, request: ptr8, at: int, reply: ptr8) -> int:
    """Gives a judged reply its data, from the image's byte `at`. Returns the reply's size."""
    if request[2] >= _STATUS_PAGE:
        unit._fill_status()
    live = ptr8(unit.image.live)
    to = _DATA_AT
    end = at + 2 * (request[4] << 8 | request[5])
    if request[1] >= _READ_HOLDING:
        while at < end:
            reply[to] = live[at]
            reply[to + 1] = live[at + 1]
            to += 2
            at += 2
        return to
    # The first bit asked for is the lowest of the first byte. A loop over each would take 1.5 ms.
    while at + 16 <= end:
        reply[to] = (
            (live[at + 1] & 1)
            | (live[at + 3] & 1) << 1
            | (live[at + 5] & 1) << 2
            | (live[at + 7] & 1) << 3
            | (live[at + 9] & 1) << 4
            | (live[at + 11] & 1) << 5
            | (live[at + 13] & 1) << 6
            | (live[at + 15] & 1) << 7
        )
        to += 1
        at += 16
    if at == end:
        return to
    byte = 0
    while at < end:
        end -= 2
        byte = byte << 1 | live[end + 1] & 1
    reply[to] = byte
    return to + 1


@micropython.viper
def note_asked(asked: ptr8, at: int, count: int) -> int:
    """Sets the bits of `count` words, from the image's byte `at`."""
    word = at >> 1
    end = word + count
    while word < end:
        bits = 8 - (word & 7)
        if bits > end - word:
            bits = end - word
        asked[word >> 3] = asked[word >> 3] | ((1 << bits) - 1) << (word & 7)
        word += bits
    return 0
