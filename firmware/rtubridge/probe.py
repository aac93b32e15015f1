"""What a driver's diagnosis.py gives to `rtubridge scan`. Not for a board."""

from rtubridge.modbus import READ_INPUT, with_crc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from rtubridge._types import DeviceOptions

    # What is tried at every line setting, and what is tried only once the setting is known.
    Probes = tuple[list["Probe"], list["Probe"]]

_FIRST_ADDRESSES = 3
_EXCEPTION = 0x80
_MAX_GLITCH_BYTES = 2


class Probe:
    """A request that only reads. `recognise` gives the settings of each device in a reply.

    fits: for a reply that other kinds of device would give too. It is given those settings and a
          function from a request to its reply, and says whether the device could be of this kind.
    """

    def __init__(
        self,
        frame: bytes,
        timeout_ms: int,
        recognise: "Callable[[bytes], list[DeviceOptions]]",
        quiet_ms: int = 30,
        fits: "Callable[[DeviceOptions, Callable[[bytes], bytes]], bool] | None" = None,
    ) -> None:
        self.frame = frame
        self.timeout_ms = timeout_ms
        self.recognise = recognise
        self.quiet_ms = quiet_ms
        self.fits = fits


def modbus_reply(heard: bytes) -> "tuple[int, int, bytes] | None":
    """The address, function and data of a sound reply to a read. An exception has no data."""
    for at in range(min(_MAX_GLITCH_BYTES + 1, len(heard) - 4)):
        address, function, size = heard[at : at + 3]
        reply = heard[at : at + 5 + (0 if function & _EXCEPTION else size)]
        is_read = 1 <= function & ~_EXCEPTION <= READ_INPUT
        is_whole = function & _EXCEPTION or len(reply) == 5 + size
        if address and is_read and is_whole and with_crc(reply[:-2]) == reply:
            return address, function, reply[3:-2]
    return None


def by_address(
    probes_of: "Callable[[int], list[Probe]]", possible: range, wanted: "Sequence[int] | None"
) -> "Probes":
    """Unless some are `wanted`, only the first few addresses are tried at every line setting."""
    chosen = [each for each in wanted or possible if each in possible]
    count = len(chosen) if wanted else _FIRST_ADDRESSES
    first = [probe for address in chosen[:count] for probe in probes_of(address)]
    return first, [probe for address in chosen[count:] for probe in probes_of(address)]
