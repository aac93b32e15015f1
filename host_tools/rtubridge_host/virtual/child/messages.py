"""What passes between the virtual board's two processes, and for how long it may be acted on.

Either process may be paused, and the computer may sleep. So each message says how old it is, by
the time of day, which both can read. This folder runs on MicroPython as well as CPython.
"""

import struct
import time

MODBUS, DEVICE, CONSOLE = 0, 1, 2  # channels; the first two are also UART numbers
DATA, CONFIGURE, SERVING, RESET = 0, 1, 2, 3  # kinds

# Longer than a busy computer keeps a process waiting, and shorter than a master's usual timeout.
PAUSE_MS = 500
MAX_INPUT_AGE_MS = (PAUSE_MS, PAUSE_MS, 2000)  # by channel; nobody repeats a console's command
# The firmware keeps a write open for 200 ms after sending it, and may then call it a failure.
MAX_OUTPUT_AGE_MS = (PAUSE_MS, 200)

_HEADER = ">HBBQQQ"
_HEADER_BYTES = struct.calcsize(_HEADER)


class Message:
    def __init__(
        self,
        kind: int,
        channel: int,
        payload: bytes,
        since_ms: int = 0,
        bytes_heard: int = 0,
        frames_sent: int = 0,
    ) -> None:
        """For DATA, `since_ms` is the earliest that it can date from.

        The two counts are the channel's, as the sender knows them, with this message included.
        Where the receiver's differ, it has crossed with something that went the other way.
        """
        self.kind = kind
        self.channel = channel
        self.payload = payload
        self.since_ms = since_ms
        self.bytes_heard = bytes_heard
        self.frames_sent = frames_sent

    def pack(self) -> bytes:
        fields = self.kind, self.channel, self.since_ms, self.bytes_heard, self.frames_sent
        return struct.pack(_HEADER, len(self.payload), *fields) + self.payload


def unpack(stream: bytes) -> "tuple[list[Message], bytes]":
    """Returns the whole messages, and the start of the next."""
    messages = []
    while len(stream) >= _HEADER_BYTES:
        size, kind, channel, *rest = struct.unpack_from(_HEADER, stream)
        end = _HEADER_BYTES + size
        if len(stream) < end:
            break
        messages.append(Message(kind, channel, stream[_HEADER_BYTES:end], *rest))
        stream = stream[end:]
    return messages, stream


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def is_older(since_ms: int, limit_ms: int) -> bool:
    """Also true of a stamp from before the clock was set back, whose age is unknown."""
    return abs(now_ms() - since_ms) > limit_ms
