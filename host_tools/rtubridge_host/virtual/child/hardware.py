"""The virtual board's `machine` module and console. All I/O goes through the parent process."""

import select
import sys

from .clock import sleep_us, ticks_add, ticks_diff, ticks_us
from .messages import (
    CONFIGURE,
    CONSOLE,
    DATA,
    DEVICE,
    MAX_INPUT_AGE_MS,
    PAUSE_MS,
    RESET,
    SERVING,
    Message,
    is_older,
    now_ms,
    unpack,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MAX_WAITING_BYTES = 1 << 16
_CTRL_C = 3
_BUSY_TURNS = 8  # input is looked for once in so many turns that have work to do
_MAX_SLEEP_US = 100_000  # so that no sleep looks like a pause
# Stands for a device's lost bytes, as for a broken character, or two half lines could make one.
_LOST = b"\0"
_unique_id = b""
_free_port = 0  # the TCP port that was picked before a restart


class Parent:
    """Input is taken only in `wait`, so nothing arrives in the middle of a turn."""

    def __init__(self) -> None:
        self.inboxes = [b"", b"", b""]
        self.wired_channels: list[int] = []
        self._bytes_heard = [0, 0, 0]  # to the end of each inbox
        self._frames_sent = [0, 0]
        self._serving_ms = self._turn_ms = now_ms()
        self._input = open(0, "rb", buffering=0)
        self._output = open(1, "wb", buffering=0)
        self._poll: Any = select.poll()
        self._poll.register(self._input, select.POLLIN)
        self._unparsed = b""
        self._busy_turns = 0

    def send(self, message: Message) -> None:
        self._output.write(message.pack())

    def announce(self, status: bytes) -> None:
        self._serving_ms = self._turn_ms = now_ms()
        self.send(Message(SERVING, 0, status))

    def frame(self, channel: int, data: bytes, delay_ms: int = 0) -> Message:
        """It is dated from the start of this turn, in which the firmware decided to send it."""
        bytes_heard = self._bytes_heard[channel] - len(self.inboxes[channel])
        return Message(DATA, channel, data, self._turn_ms + delay_ms, max(0, bytes_heard))

    def send_frame(self, frame: Message) -> None:
        self._frames_sent[frame.channel] += 1
        frame.frames_sent = self._frames_sent[frame.channel]
        self.send(frame)

    def wait(self, duration_us: int) -> bool:
        """Returns whether this process has been paused since the last call."""
        has_input = False
        if duration_us <= 0 and self._busy_turns < _BUSY_TURNS:
            self._busy_turns += 1
        else:
            has_input = self._sleep(duration_us)
        last_ms, self._turn_ms = self._turn_ms, now_ms()
        if not -PAUSE_MS <= self._turn_ms - last_ms <= PAUSE_MS:
            self._drop_inboxes(last_ms)
            return True
        if has_input:
            self._receive()
        return False

    def _sleep(self, duration_us: int) -> bool:
        self._busy_turns = 0
        duration_us = min(duration_us, 1000 if any(self.inboxes) else _MAX_SLEEP_US)
        if self._poll.poll(max(0, duration_us) // 1000):
            return True
        if 0 < duration_us < 1000:
            sleep_us(duration_us)
            self._busy_turns = _BUSY_TURNS
        return False

    def _drop_inboxes(self, since_ms: int) -> None:
        for channel, inbox in enumerate(self.inboxes):
            if inbox and is_older(since_ms, MAX_INPUT_AGE_MS[channel]):
                self.inboxes[channel] = _LOST if channel == DEVICE else b""

    def _receive(self) -> None:
        data = self._input.read(8192)
        if data == b"":
            raise EOFError
        messages, self._unparsed = unpack(self._unparsed + (data or b""))
        for message in messages:
            if message.kind == CONFIGURE:
                self.wired_channels = list(message.payload)
            elif len(self.inboxes[message.channel]) < _MAX_WAITING_BYTES:
                self._deliver(message)

    def _deliver(self, message: Message) -> None:
        channel, since_ms = message.channel, message.since_ms
        if channel == DEVICE and self._frames_sent[DEVICE] not in (0, message.frames_sent):
            return  # it came before our last request left, and would pass for its reply
        if channel == CONSOLE and since_ms:  # a command may wait for as long as a restart takes
            since_ms = max(since_ms, min(self._serving_ms, now_ms()))  # clocks get set back
        if not is_older(since_ms, MAX_INPUT_AGE_MS[channel]):
            self.inboxes[channel] += message.payload
            self._bytes_heard[channel] = message.bytes_heard
        elif channel == DEVICE and not self.inboxes[channel].endswith(_LOST):
            self.inboxes[channel] += _LOST

    def take(self, channel: int, size: int) -> bytes:
        inbox = self.inboxes[channel]
        self.inboxes[channel] = inbox[size:]
        return inbox[:size]


class Pin:
    IN, OUT, PULL_UP = 0, 1, 2

    def __init__(self, *arguments: int) -> None:
        """The virtual board has no DE pin, switch or LED; these only name a UART's pins."""


class UART:
    def __init__(self, channel: int, **settings: "Any") -> None:
        parity = {None: "N", 0: "E", 1: "O"}[settings["parity"]]
        line = "%d %d%s%d" % (settings["baudrate"], settings["bits"], parity, settings["stop"])
        parent.send(Message(CONFIGURE, channel, line.encode()))
        bits = 1 + settings["bits"] + (parity != "N") + settings["stop"]
        self._char_us = bits * 1_000_000 // settings["baudrate"]
        self._channel = channel
        self._ends_us: int | None = None
        self._on_its_way: list[Message] = []

    def any(self) -> int:
        # No more than a board's buffer would show without counting an overrun.
        return min(512, len(parent.inboxes[self._channel]))

    def readinto(self, buffer: bytearray, size: int) -> int:
        data = parent.take(self._channel, size)
        buffer[: len(data)] = data
        return len(data)

    def write(self, buffer: "bytes | bytearray", offset: int, size: int) -> int:
        begins_us = ticks_us() if self._ends_us is None else self._ends_us
        self._ends_us = ticks_add(begins_us, size * self._char_us)
        data = bytes(buffer[offset : offset + size])
        if self._channel in parent.wired_channels:
            parent.send_frame(parent.frame(self._channel, data))
        else:
            # Handed over early, it would let the far end talk while we still count as sending.
            left_ms = ticks_diff(self._ends_us, ticks_us()) // 1000
            self._on_its_way.append(parent.frame(self._channel, data, left_ms))
        return size

    def txdone(self) -> bool:
        if self._ends_us is not None and ticks_diff(self._ends_us, ticks_us()) > 0:
            return False
        while self._on_its_way:
            parent.send_frame(self._on_its_way.pop(0))
        self._ends_us = None
        return True


class ConsolePort:
    def __init__(self) -> None:
        self._line = b""

    def read_byte(self) -> int:
        data = parent.take(CONSOLE, 1)
        return data[0] if data and data[0] != _CTRL_C else -1  # there is no REPL to stop at

    def write(self, data: bytes, start: int) -> int:
        # A reply comes in hundreds of pieces, and each would wake two other processes.
        self._line += bytes(data[start:])
        if self._line.endswith(b"\n") or len(self._line) > 4096:
            parent.send(Message(DATA, CONSOLE, self._line))
            self._line = b""
        return len(data)


def unique_id() -> bytes:
    return _unique_id


def reset() -> None:
    parent.send(Message(RESET, 0, b""))
    sys.exit(0)


parent = Parent()
_waker = parent._poll  # the firmware adds its sockets, so that they end a sleep


def disable_irq() -> bool:
    """This board has no interrupts."""
    return True


def enable_irq(state: bool) -> None:
    pass
