"""Between a port and the firmware: dates what comes in, and lets nothing out of date leave."""

import time

from rtubridge_host.virtual._adapter import Adapter
from rtubridge_host.virtual.child import messages
from rtubridge_host.virtual.child.messages import Message
from rtubridge_host.virtual.endpoint import Endpoint

# After a pause, more old bytes may follow the first: a USB adapter holds them for up to 16 ms.
SETTLE_S = 0.02
_MAX_SETTLE_S = 0.25  # a device may talk without a break
_MIN_FRAME_BYTES = 4


class Channel:
    def __init__(self, number: int, port: Adapter | Endpoint) -> None:
        self.number = number
        self.port = port
        self.is_settling = False  # all that it hears counts as old
        self._bytes_heard = self._frames_sent = 0
        self._emptied_ms = messages.now_ms()
        self._resumed_s = self._heard_s = 0.0

    def hear(self, is_readable: bool, looked_ms: int) -> Message | None:
        """Call after each look at the port, with a time from just before it.

        A port does not say when its bytes came. All that is known is that it was since the last
        look, so looks must be frequent.
        """
        data = self.port.read() if is_readable else b""
        self._bytes_heard += len(data)
        since_ms, self._emptied_ms = self._emptied_ms, looked_ms
        now_s = time.monotonic()
        if messages.is_older(since_ms, messages.MAX_INPUT_AGE_MS[self.number]):
            self.is_settling = True
            self._emptied_ms = messages.now_ms()
            self._resumed_s = self._heard_s = now_s
        elif self.is_settling:
            since_ms = 0
            if data:
                self._heard_s = now_s
            is_quiet = now_s - self._heard_s >= SETTLE_S
            self.is_settling = not is_quiet and now_s - self._resumed_s < _MAX_SETTLE_S
        counts = self._bytes_heard, self._frames_sent
        return Message(messages.DATA, self.number, data, since_ms, *counts) if data else None

    def send(self, frame: Message) -> None:
        """For the two lines. Call after `hear`."""
        self._frames_sent = frame.frames_sent
        unseen_bytes = self._bytes_heard - frame.bytes_heard
        if self.number == messages.MODBUS and unseen_bytes >= _MIN_FRAME_BYTES:
            return  # the master has asked again, and would take this for the new reply
        if not messages.is_older(frame.since_ms, messages.MAX_OUTPUT_AGE_MS[self.number]):
            self.port.write(frame.payload)
