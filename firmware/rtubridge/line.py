"""One serial line: a UART, its RS-485 direction pin, and the timing of its characters."""

from machine import UART, Pin
from micropython import const

from rtubridge.clock import sleep_us, ticks_add, ticks_diff, ticks_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge._types import LineSettings, Wiring

RX_BUFFER_BYTES = const(768)
# The ESP32's ring has overhead per item, so it must be well over the longest frame.
_TX_BUFFER_BYTES = const(512)
# A transmitter this late is stuck, and must not keep the bus.
_STUCK_US = const(100_000)
_FIFO_BYTES = const(24)  # what the RP2's 32-byte FIFO is sure to take


class Line:
    reply_us = 0  # on the device line: how long the reply that is awaited will take, if known

    def __init__(self, wiring: "Wiring", final_us: int, head_first: bool = False) -> None:
        """The last `final_us` of a frame are waited out on the spot, to release DE on time."""
        self._final_us = final_us
        self._de = Pin(wiring["de"], Pin.OUT, value=0) if "de" in wiring else None
        # RX floats while a transceiver turns round; the pull-up keeps that from reading as 0x00.
        self._pins = Pin(wiring["tx"]), Pin(wiring["rx"], Pin.IN, Pin.PULL_UP)
        self.uart_id: int = wiring["uart"]
        self.settings: LineSettings = {}  # type: ignore[typeddict-item]
        self.sending = False
        self.head_first = head_first  # for a UART that would copy the whole frame before it starts
        self.paced = False  # queue no more than the FIFO takes, as no interrupt will refill it
        self.frames_sent = 0
        self.late_us = 0  # how long after the end of the last frame we got round to releasing DE
        self._opened_as = 0, ""
        self._frame: bytes | bytearray = b""
        self._queued = self._size = self._ends_us = 0

    def configure(self, settings: "LineSettings") -> None:
        baud, form = settings["baud"], settings["format"]
        if (baud, form) != self._opened_as:
            self._open(baud, int(form[0]), {"N": None, "E": 0, "O": 1}[form[1]], int(form[2]))
        self._opened_as = baud, form
        self.settings = settings
        bits = 1 + int(form[0]) + (form[1] != "N") + int(form[2])
        # In 1/64 us: exact over a whole frame, yet small enough to multiply without the heap.
        self._char_64ths = (bits * 64_000_000 + baud - 1) // baud
        self.char_us: int = (self._char_64ths + 63) >> 6
        self.standard_gap_us: int = 1750 if baud > 19200 else (self._char_64ths * 7 + 127) >> 7
        # A UART hands a byte over in the middle of its first stop bit, this long before it ends.
        self.unheard_us: int = (int(form[2]) * 1_000_000 - 500_000 + baud - 1) // baud
        gap = settings.get("frame_gap")
        self.gap_us: int = gap * self.char_us if gap else self.standard_gap_us

    def _open(self, baud: int, bits: int, parity: "int | None", stop: int) -> None:
        self.release()
        # Twice, as some RP2040 builds lose the format on the first set-up after power-on.
        for _ in range(1 if self.settings else 2):
            self.uart = UART(
                self.uart_id,
                baudrate=baud,
                bits=bits,
                parity=parity,
                stop=stop,
                tx=self._pins[0],
                rx=self._pins[1],
                timeout=0,
                timeout_char=0,
                rxbuf=RX_BUFFER_BYTES,
                txbuf=_TX_BUFFER_BYTES,
            )

    def send(self, frame: "bytes | bytearray", size: int) -> None:
        """Starts a frame. Call `pump` until `sending` is false."""
        if self._de:
            self._de(1)
        try:
            first = _FIFO_BYTES if self.head_first and size > _FIFO_BYTES else size
            # No branch before the stamp: MicroPython runs its USB work at branches.
            queued = self.uart.write(frame, 0, first)
            self._ends_us = ticks_add(ticks_us(), (size * self._char_64ths) >> 6)
        except BaseException:
            self.release()
            raise
        self._queued = queued or 0
        self._frame = frame
        self._size = size
        self.sending = True
        self.frames_sent = (self.frames_sent + 1) & 0x1FFFFFFF
        if first < size:
            self.pump()

    def pump(self) -> int:
        """Keeps the frame going and releases DE after it. Returns the microseconds it can wait."""
        left_us = ticks_diff(self._ends_us, ticks_us())
        if self._queued < self._size and left_us > -_STUCK_US:
            self._queue_more(left_us)
            return 0
        if left_us > self._final_us:
            return left_us - self._final_us
        # Both the clock and the UART must agree: some report "done" a character early.
        if self._de:
            sleep_us(max(0, self.left_us()))
            self._de(not self.uart.txdone())  # again with no branch in between
        elif left_us > 0:
            sleep_us(left_us)
        if self.uart.txdone() or left_us <= -_STUCK_US:
            self.release()
            self.late_us = -left_us
        return 0

    def left_us(self) -> int:
        return ticks_diff(self._ends_us, ticks_us())

    def _queue_more(self, left_us: int) -> None:
        size = self._size - self._queued
        if self.paced:
            size -= max(0, (left_us << 6) // self._char_64ths - _FIFO_BYTES)
        if size > 0:
            self._queued += self.uart.write(self._frame, self._queued, size) or 0

    def release(self) -> None:
        if self._de:
            self._de(0)
        self.sending = False

    # What a line that an interrupt runs does otherwise.

    def _is_busy(self) -> bool:
        return self.sending

    def _is_hearing(self) -> bool:
        """Whether bytes are coming that the loop has not been told of."""
        return False

    def _allow_replies(self, allowed: bool) -> None:
        """Only the loop sends here."""

    def _check(self) -> None:
        """There is no handler to look after."""

    def _close(self) -> None:
        self.release()
