"""The slave's timing: when to look for frames, when to reply, and when to stay silent.

A reply is prepared at the first pause after its request, and leaves once the silence that the
standard demands is over. Nothing here blocks for more than a few hundred microseconds.
"""

from micropython import const

from rtubridge import counters
from rtubridge.capture import ECHO, OTHER_REPLY, REQUEST, SENT
from rtubridge.clock import sleep_us, ticks_diff, ticks_ms, ticks_us
from rtubridge.line import RX_BUFFER_BYTES
from rtubridge.modbus import BROADCAST, MAX_FRAME_BYTES, READ_HOLDING, READ_INPUT
from rtubridge.modbus._handler import Handler
from rtubridge.modbus.framer import CROWDED_BYTES, Framer
from rtubridge.modbus.shapes import _other_framing
from rtubridge.native import bump, crc16, same_start

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge.capture import Capture
    from rtubridge.line import Line
    from rtubridge.modbus.unit import Unit, Write

_CHUNK_BYTES = const(128)  # what the framer has room for beyond CROWDED_BYTES
# Frames may be split by 50 ms; the rest is slack for a host's scheduler.
_SPLIT_US = const(70_000)
_ECHO_MS = const(250)
_FINAL_US = const(300)  # the end of the silence is waited out on the spot
_CRC_BYTES = const(2)
_COUNT = const(0x1FFFFFFF)
_EXCEPTION = const(0x80)
IDLE_US = const(1_000_000)


class Slave:
    _needs_the_loop = True  # to start and end its replies on time

    def __init__(self, line: "Line", units: "dict[int, Unit]", capture: "Capture") -> None:
        self.line = line
        self.counts = counters.create(counters.LINE_NAMES)
        self.other_unit = 0  # the last address asked for that is not ours
        self.engaged = False  # a request to us is arriving or its reply is due: start no other work
        self.active = False  # bytes or a reply are in hand
        self.idle_bytes = 0  # an interrupt found this many waiting, and the line idle since then
        self.idle_since_us = 0
        self._own_counts = {"ascii_frames": 0, "tcp_frames": 0, "interrupt_reads": 0}
        self._units = units
        self._handler = Handler(units, self.counts)
        self._capture = capture
        self._framer = Framer(units, self._count_drop)
        self._chunk = bytearray(_CHUNK_BYTES)
        self._reply = bytearray(MAX_FRAME_BYTES)
        self._answer = self._reply  # its message, which another framing keeps apart
        self._reply_size = 0
        self._asked: Unit | None = None  # the unit that owes a reply
        self._write: Write | None = None  # what that reply waits for
        self._unsearched = False
        self._last_byte_us = 0
        self._echo_since_ms: int | None = None
        self.restart()

    def restart(self) -> None:
        """Forgets what was heard, and takes up the line's present settings."""
        line = self.line
        self._uart = line.uart
        self._handler.write_timeout_ms = line.settings["write_timeout_ms"]
        self._pause_us = line.char_us + line.char_us // 4
        # Bytes with no silence between them still arrive a character apart.
        self._silence_us = max(line.gap_us, 2 * line.char_us - line.char_us // 4)
        self._reply_gap_us = max(line.gap_us, line.standard_gap_us) + line.unheard_us
        self._stale_us = self._reply_gap_us + _SPLIT_US
        self._discard_input()
        self._forget_frames()

    def _discard_input(self) -> None:
        for _ in range(0, RX_BUFFER_BYTES, _CHUNK_BYTES):
            self._read(self._uart.any())

    def _forget_frames(self) -> None:
        self._framer.consume(self._framer.length)
        self._forgo_reply()
        self.active = self.engaged = self._framer.flooded = False

    def poll(self) -> int:
        """Does what is due. Returns the microseconds it can wait, unless a byte comes."""
        if self.line.sending:
            return self._drain()
        # The clock first: after a stall, waiting bytes must not be taken for silence.
        now_us = ticks_us()
        waiting = self._uart.any()
        if waiting:
            # With more than one read's worth, an old stamp would pass for a silence among them.
            is_stamped = waiting == self.idle_bytes and waiting <= _CHUNK_BYTES
            self._receive(waiting, self.idle_since_us if is_stamped else ticks_us())
            return 0
        if self.active:
            return self._use_silence(ticks_diff(now_us, self._last_byte_us))
        return IDLE_US

    def owes_reply(self) -> bool:
        return self._asked is not None

    def _clear_counts(self) -> None:
        counters.clear(self.counts)
        self._own_counts = dict.fromkeys(self._own_counts, 0)
        self.other_unit = self.line.frames_sent = 0

    def holds_one_read(self) -> bool:
        """Whether all that is in hand is one sound request to read our registers."""
        frame = self._framer.buffer
        if self._framer.length != 8 or frame[0] not in self._units or crc16(frame, 0, 8):
            return False
        return frame[1] == READ_HOLDING or frame[1] == READ_INPUT

    def _read(self, waiting: int) -> int:
        if waiting > _CHUNK_BYTES:
            waiting = _CHUNK_BYTES
        if waiting:
            waiting = self._uart.readinto(self._chunk, waiting) or 0
        self.idle_bytes = 0
        return waiting

    def _receive(self, waiting: int, now_us: int) -> None:
        framer = self._framer
        if waiting >= RX_BUFFER_BYTES - 1:
            # The newest bytes are the lost ones, so the master is past all that is here.
            bump(self.counts, counters.OVERRUNS, 1)
            self.restart()
            return
        if self.active and ticks_diff(now_us, self._last_byte_us) >= self._silence_us:
            framer.note_silence()
            self._forgo_reply()
        self._last_byte_us = now_us
        waiting = self._read(waiting)
        framer.add(self._chunk, waiting)
        bump(self.counts, counters.BYTES, waiting)
        self.active = self._unsearched = True
        self.engaged = framer.buffer[0] in self._units and 0 < framer.length <= 16
        if framer.length > CROWDED_BYTES:
            self._serve_frames(False)

    def _use_silence(self, quiet_us: int) -> int:
        if self._unsearched:
            if quiet_us < self._pause_us:
                return self._pause_us - quiet_us
            self._unsearched = False
            self._serve_frames(False)
            return 0
        if self._asked:
            return self._reply_when_due(self._reply_gap_us - quiet_us)
        self.engaged = False
        if self._framer.length or self._framer.flooded:
            if quiet_us < self._stale_us:
                return self._stale_us - quiet_us
            self._framer.flooded = False
            self._serve_frames(True)
            return 0
        self.active = False
        return IDLE_US

    def _serve_frames(self, stale: bool) -> None:
        framer = self._framer
        while framer.length:
            if self._asked:
                if framer.is_noise_from(0):
                    return
                self._forgo_reply()
            size = self._find_echo(stale) or framer.find(stale)
            if size <= 0:
                return
            self._serve(framer.buffer, size)
            framer.consume(size)

    def _find_echo(self, stale: bool) -> int:
        """The size of an awaited echo at the head, -1 if only its start is there, or 0.

        The framer would take a short reply and a zero behind it for a request.
        """
        if self._echo_since_ms is None:
            return 0
        size = min(self._framer.length, self._reply_size)
        if not (self._echo_is_due() and same_start(self._framer.buffer, self._reply, size)):
            return 0
        return size if size == self._reply_size else 0 if stale else -1

    def _serve(self, frame: bytearray, size: int) -> None:
        if self._echo_since_ms is not None and self._is_echo(size):
            self._record(ECHO, size)
            return
        bump(self.counts, counters.FRAMES, 1)
        if self._framer.is_reply or frame[1] & _EXCEPTION:
            self._record(OTHER_REPLY, size)
            return
        self._record(REQUEST, size)
        self._dispatch(frame, size - _CRC_BYTES)

    def _record(self, kind: int, size: int) -> None:
        self._capture.record(kind, self._framer.buffer, size, self._last_byte_us)

    def _dispatch(self, frame: bytearray, size: int) -> None:
        self._asked = unit = self._units.get(frame[0])
        if unit:
            bump(unit.counts, counters.REQUESTS, 1)
            self._prepare_reply(frame, size)
        elif frame[0] == BROADCAST:
            self._handler.broadcast(frame, size)
        else:
            bump(self.counts, counters.OTHER_UNITS, 1)
            self.other_unit = frame[0]

    def _prepare_reply(self, frame: bytearray, size: int) -> None:
        self.engaged = True
        outcome = self._handler.handle(frame, size, self._answer)
        if isinstance(outcome, int):
            self._seal(outcome)
        else:
            self._write = outcome

    def _seal(self, size: int) -> None:
        reply = self._reply
        crc = crc16(reply, 0, size)
        reply[size] = crc & 0xFF
        reply[size + 1] = crc >> 8
        self._reply_size = size + _CRC_BYTES

    def _reply_when_due(self, left_us: int) -> int:
        if self._write:
            return self._await_write(self._write)
        if left_us > _FINAL_US:
            return left_us - _FINAL_US
        left_us = self._reply_gap_us - ticks_diff(ticks_us(), self._last_byte_us)
        if left_us > 0:
            sleep_us(left_us)
        if not self._uart.any():
            self.line.send(self._reply, self._reply_size)
            self._note_reply(ticks_us())
        return 0

    def _await_write(self, write: "Write") -> int:
        self.engaged = write.is_settled()
        if not self.engaged:
            return 5000
        self._write = None
        self._seal(self._handler.conclude(write, self._answer))
        return 0

    def _note_reply(self, began_us: int) -> None:
        if self._asked and self._answer[1] & _EXCEPTION:
            counters.count_exception(self._asked.counts, self._answer[2])
        self._asked = None
        self.engaged = False
        if self._framer.length:
            self._framer.drop(self._framer.length)
        self._capture.record(SENT, self._reply, self._reply_size, began_us)

    def _forgo_reply(self) -> None:
        """The master has moved on, or the line starts afresh."""
        if self._asked:
            bump(self._asked.counts, counters.UNANSWERED, 1)
            self._asked = self._write = None

    def _drain(self) -> int:
        wait_us = self.line.pump()
        if not self.line.sending:
            self._echo_since_ms = ticks_ms() if self.line.settings["echo"] else None
            self.active = False
            if self._uart.any():
                self._judge_overheard()
        return wait_us

    def _judge_overheard(self) -> None:
        """What came while we sent is dropped, but the start of our echo is kept for its rest."""
        framer = self._framer
        late_us = -self.line.left_us()
        while framer.length < self._reply_size and self._uart.any():
            size = min(self._uart.any(), self._reply_size - framer.length)
            framer.add(self._chunk, self._read(size))
        self._last_byte_us = ticks_us()
        self.active = self._unsearched = True
        # After a stall there may be a request among it, so only an exact echo can be dropped.
        if late_us >= self.line.standard_gap_us or same_start(
            framer.buffer, self._reply, framer.length
        ):
            self._echo_since_ms = ticks_ms()
        else:
            self._record(ECHO, framer.length)
            self.restart()

    def _is_echo(self, size: int) -> bool:
        """Asked once, of the first frame after a reply that may come back."""
        is_due = self._echo_is_due()
        self._echo_since_ms = None
        if not is_due or size < self._reply_size:
            return False
        return same_start(self._framer.buffer, self._reply, self._reply_size)

    def _echo_is_due(self) -> bool:
        age_ms = ticks_diff(ticks_ms(), self._echo_since_ms or 0)
        return 0 <= age_ms <= _ECHO_MS + (self._stale_us >> 10)

    def _count_drop(self, reason: int, size: int) -> None:
        bump(self.counts, reason, 1)
        self._record(reason, size)
        name = _other_framing(self._framer.buffer, size)
        if name:
            self._count(name, 1)

    def _count(self, name: str, amount: int) -> None:
        self._own_counts[name] = (self._own_counts[name] + amount) & _COUNT
