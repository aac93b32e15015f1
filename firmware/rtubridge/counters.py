"""What is counted. Counters are arrays, so that counting allocates nothing."""

from array import array

from micropython import const

from rtubridge.native import bump

# The Modbus line. The drop reasons double as the kinds of record in a capture.
BYTES = const(0)
FRAMES = const(1)
OTHER_UNITS = const(2)
NOISE = const(3)
CRC_ERRORS = const(4)
BAD_FRAMES = const(5)
OVERRUNS = const(6)
LINE_NAMES = "bytes frames other_units noise crc_errors bad_frames overruns"

# One unit, in the order of its status block.
POLLS = const(0)
TIMEOUTS = const(1)
CHECKSUM_ERRORS = const(2)
BAD_REPLIES = const(3)
LONG_REPLIES = const(4)
DRIVER_FAULTS = const(5)
FAILED_WRITES = const(6)
REQUESTS = const(7)
EXCEPTIONS = const(8)
UNANSWERED = const(9)
UNIT_NAMES = (
    "polls timeouts checksum_errors bad_frames overruns driver_faults failed_writes "
    "requests exceptions_sent unanswered"
)
IN_STATUS_BLOCK = const(10)
# Only function 08 gives these two, which count exceptions 06 and 07.
BUSY = const(10)
NAK = const(11)
_BUSY_CODE = const(6)
_NAK_CODE = const(7)


def create(names: str) -> "array[int]":
    return array("I", [0] * len(names.split()))


def for_unit() -> "array[int]":
    return array("I", [0] * (NAK + 1))


def count_exception(counts: "array[int]", code: int) -> None:
    """For each exception reply that a unit sends. The reply interrupt calls it too."""
    bump(counts, EXCEPTIONS, 1)
    if code == _BUSY_CODE:
        bump(counts, BUSY, 1)
    elif code == _NAK_CODE:
        bump(counts, NAK, 1)


def clear(counts: "array[int]") -> None:
    for index in range(len(counts)):
        counts[index] = 0


def named(names: str, counts: "array[int]") -> "dict[str, int]":
    return dict(zip(names.split(), counts))
