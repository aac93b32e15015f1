"""How the host finds these inverters. Not for a board."""

from rtubridge.modbus import READ_INPUT, pack_words, with_crc
from rtubridge.probe import Probe, by_address, modbus_reply

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from rtubridge._types import DeviceOptions
    from rtubridge.probe import Probes

SCAN_ORDER = 30
FORMATS = ("8N1", "8E1")
_NOMINAL_POWER = 0x1388
_RATING = pack_words([360])  # in 0.1 kW; many other devices answer this register with something


def probes(addresses: "Sequence[int] | None") -> "Probes":
    return by_address(_probes_of, range(1, 248), addresses)


def _probes_of(address: int) -> "list[Probe]":
    frame = with_crc(bytes((address, READ_INPUT)) + pack_words([_NOMINAL_POWER, 1]))
    return [Probe(frame, 80, _recognise)]


def _recognise(reply: bytes) -> "list[DeviceOptions]":
    """The reply names its sender, so even a late one is credited to the right address."""
    found = modbus_reply(reply)
    return [{"address": found[0]}] if found and found[1:] == (READ_INPUT, _RATING) else []
