"""What a SunSpec client is served while its inverter is silent, and who the inverter is."""

from binascii import hexlify

import machine
from micropython import const

from rtubridge.modbus import HOLDING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge.modbus.image import Image

_FIRST = const(40000)
# Byte offsets from there.
_POINTS = const(2 * 72)
_END_MARKER = const(2 * 122)
_SIZE = const(2 * 124)
_THREE_PHASE = const(103)
# Words of the inverter model: currents and powers, then what cannot be known, by its type.
_ZERO = b"\x00\x01\x0c\x19\x1d"
_UNSIGNED = b"\x05\x06\x07\x08\x09\x0a\x0e\x1b\x25\x26\x27"
_SIGNED = b"\x14\x1f\x20\x21\x22"
_PHASES_B_C = b"\x02\x03"
_VA_AND_VAR = b"\x10\x12"  # each is followed by its scale factor
_STATE = b"\x24"
_SLEEPING = const(2)


class Standby:
    """Set as `image.standby`, it tells the unit which reads need no device."""

    def __init__(self, image: "Image", at_night: "str | None") -> None:
        self._image = image
        self._at = image.layout.offset(HOLDING, _FIRST)
        self._sleeps = at_night == "sleeping"
        self._is_asleep = False  # not before the first polls: it may well be awake

    def covers(self, at: int, count: int) -> bool:
        first = at - self._at
        end = first + 2 * count
        if first < 0 or end > _SIZE:
            return False
        return self._is_asleep or end <= _POINTS or first >= _END_MARKER

    def begin(self) -> None:
        """Called whenever the unit is found offline. The next reading overwrites all of this."""
        if not self._sleeps:
            return
        image, at = self._image, self._at + _POINTS
        points = image.live[at : self._at + _END_MARKER]
        _fill(points, _ZERO, 0)
        _fill(points, _UNSIGNED, 0xFFFF)
        _fill(points, _SIGNED, 0x8000)
        _fill(points, _STATE, _SLEEPING)
        if image.live[at - 3] == _THREE_PHASE:
            _fill(points, _PHASES_B_C, 0)
        if points[2 * _VA_AND_VAR[0] + 2] != 0x80:
            _fill(points, _VA_AND_VAR, 0)
        # Past the draft, in which a simulated inverter that is forced offline runs on.
        interrupts = machine.disable_irq()
        image.live[at : at + len(points)] = points
        machine.enable_irq(interrupts)
        image._edition = (image._edition + 1) & 0xFFFF
        self._is_asleep = True

    def end(self) -> None:
        self._is_asleep = False


def _fill(points: bytearray, words: bytes, value: int) -> None:
    for word in words:
        points[2 * word] = value >> 8
        points[2 * word + 1] = value & 0xFF


def serial_number(given: "str | None", unit: int) -> bytes:
    """Clients tell inverters apart by it, so by default it is the board's own ID and the unit."""
    if given:
        return given.encode()
    return hexlify(machine.unique_id()[-12:]).upper() + ("-%03d" % unit).encode()
