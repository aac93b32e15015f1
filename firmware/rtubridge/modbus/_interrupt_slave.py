"""The loop's side of the reply interrupt: the framer takes its bytes from the backlog.

The loop never touches the UART, as emptying the FIFO would suppress the interrupt.
"""

from machine import disable_irq, enable_irq
from micropython import const

from rtubridge import counters
from rtubridge.capture import ECHO, REQUEST
from rtubridge.clock import ticks_add, ticks_diff, ticks_ms, ticks_us
from rtubridge.line import RX_BUFFER_BYTES
from rtubridge.modbus import _backlog
from rtubridge.modbus._backlog import AFTER_LOSS, ANSWERED, FLOOD, HEARD, KIND, OVERHEARD, REPLY
from rtubridge.modbus._interrupt import BROADCAST_WAITS, state
from rtubridge.modbus.framer import CROWDED_BYTES
from rtubridge.modbus.slave import IDLE_US, Slave
from rtubridge.native import bump, copy, same_start

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge.capture import Capture
    from rtubridge.modbus._interrupt_line import InterruptLine
    from rtubridge.modbus.unit import Unit

_READ_BYTES = const(8)


class InterruptSlave(Slave):
    line: "InterruptLine"
    _needs_the_loop = False

    def __init__(self, line: "InterruptLine", units: "dict[int, Unit]", capture: "Capture") -> None:
        self._backlog = _backlog.Reader()
        super().__init__(line, units, capture)

    def _discard_input(self) -> None:
        interrupts = disable_irq()
        self._backlog.clear()
        enable_irq(interrupts)

    def poll(self) -> int:
        line = self.line
        line._allow_replies(True)  # whatever held them is over
        reads = line.count_reads()
        if reads:
            bump(self.counts, counters.FRAMES, reads)
            bump(self.counts, counters.BYTES, reads * _READ_BYTES)
            self._count("interrupt_reads", reads)
        # The clock first: what comes after this look must not be taken for silence.
        now_us = ticks_us()
        wait_us = line.pump()
        record = self._backlog.take()
        if record:
            self._take_record(record)
            return 0
        if state[BROADCAST_WAITS] and not self._framer.length:
            interrupts = disable_irq()
            if self._backlog.is_empty():
                state[BROADCAST_WAITS] = 0
            enable_irq(interrupts)
        if wait_us:
            self.engaged = False
            return wait_us
        if self.active:
            return self._use_silence(ticks_diff(now_us, self._last_byte_us))
        return IDLE_US

    def _take_record(self, record: int) -> None:
        kind, backlog = record & KIND, self._backlog
        if record & AFTER_LOSS or kind == FLOOD:
            bump(self.counts, counters.OVERRUNS, 1)
            self._forget_frames()
        elif (record != kind or kind == ANSWERED) and self.active:
            self._close_frames()
        if kind == HEARD:
            self._hear(backlog.at, backlog.size, backlog.stamp_us)
        elif kind == ANSWERED:
            copy(self._chunk, 0, _backlog.data, backlog.at, _READ_BYTES)
            self._capture.record(REQUEST, self._chunk, _READ_BYTES, backlog.stamp_us)
        elif kind == REPLY:
            self._reply_size = copy(self._reply, 0, _backlog.data, backlog.at, backlog.size)
            self.line.frames_sent += 1 if self._asked else 0
            self._note_reply(backlog.stamp_us)
            self._echo_since_ms = ticks_ms() if self.line.settings["echo"] else None
            self.active = False
        elif kind == OVERHEARD:
            self._overhear(backlog.at, min(backlog.size, self._reply_size), backlog.stamp_us)
        elif kind == FLOOD:
            bump(self.counts, counters.BYTES, RX_BUFFER_BYTES)
            self._last_byte_us = backlog.stamp_us
            self.active = self._framer.flooded = True

    def _close_frames(self) -> None:
        """Nothing more will come of what is in hand, and the master has moved on."""
        self._framer.flooded = False
        self._serve_frames(True)
        self._forgo_reply()
        self.engaged = False

    def _hear(self, at: int, size: int, ended_us: int) -> None:
        framer = self._framer
        if self.active:
            # As the polled line measures it: from one byte's arrival to the next.
            first_byte_us = ticks_add(ended_us, (1 - size) * self.line.char_us)
            quiet_us = ticks_diff(first_byte_us, self._last_byte_us)
            if quiet_us >= self._stale_us:
                self._close_frames()
            elif quiet_us >= self._silence_us - (self._silence_us >> 3):
                framer.note_silence()
                self._forgo_reply()
        self._last_byte_us = ended_us
        self.active = True
        bump(self.counts, counters.BYTES, size)
        while size:
            part = copy(self._chunk, 0, _backlog.data, at, min(size, len(self._chunk)))
            framer.add(self._chunk, part)
            at += part
            size -= part
            if not size or framer.length > CROWDED_BYTES:
                self._serve_frames(False)

    def _overhear(self, at: int, size: int, stamp_us: int) -> None:
        """What came while we sent is dropped, but the start of our echo is kept for its rest."""
        framer = self._framer
        copy(framer.buffer, 0, _backlog.data, at, size)
        self._last_byte_us = stamp_us
        if same_start(framer.buffer, self._reply, size):
            framer.length = size
            self._echo_since_ms = ticks_ms()
            self.active = True
            self._serve_frames(False)
        else:
            self._capture.record(ECHO, framer.buffer, size, stamp_us)

    def _drain(self) -> int:
        return self.line.pump()

    def _reply_when_due(self, left_us: int) -> int:
        if self._write:
            return self._await_write(self._write)
        interrupts = disable_irq()
        if self._backlog.is_empty():
            self.line.offer(self._reply, self._reply_size, self._last_byte_us)
        enable_irq(interrupts)
        return 0
