"""The Modbus line's two hard interrupts on an RP2 chip. Nothing here allocates.

`on_idle` comes 32 bit times after a burst of bytes. It answers one clean read itself, and queues
all else for the loop, and so too a read that would overtake a broadcast. `on_alarm` starts a reply
when the silence is over, and releases DE after it.

At 19200 baud only 3 bit times are left of the silence by then. So a reply is built in stages while
there is time, and what is missing when it is due is built behind its first bytes.
"""

from array import array

import micropython
from machine import mem32
from micropython import const

from rtubridge.clock import sleep_us, ticks_us
from rtubridge.counters import REQUESTS, count_exception
from rtubridge.modbus._backlog import ANSWERED, FLOOD, HEARD, OVERHEARD, REPLY, data, reserve
from rtubridge.modbus._reads import fill, judge, note_asked
from rtubridge.native import bump, copy, crc16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from _rp2 import DMA
    from machine import UART, Pin
    from micropython import ptr8, ptr32

    from rtubridge.modbus.unit import Unit

# The words of `state`. Those up to SERVING are the loop's to set, with interrupts off.
IDLE_US = const(0)  # from the last byte to `on_idle`
GAP_US = const(1)  # from the last byte to our reply
CLEAN_US = const(2)  # the least silence before a clean read
CHAR_64THS = const(3)  # of a microsecond
ECHOES = const(4)
SERVING = const(5)
PHASE = const(6)
SINCE_US = const(7)  # the phase began then,
WAIT_US = const(8)  # and lasts this long
STAGE = const(9)
SIZE = const(10)  # of what is built of the reply
READS_SERVED = const(11)
_AT = const(12)  # in the unit's image
_LAST_BYTE_US = const(13)
_ASKED_US = const(14)
BROADCAST_WAITS = const(15)  # what was queued may hold one; the loop clears this
_AFTER_ZERO = const(16)  # the last byte that was queued is the broadcast address
# Phases.
LISTENING = const(0)
DUE = const(1)
SENDING = const(2)
# Stages of a reply.
_ADDRESSED = const(0)
_JUDGED = const(1)
_FILLED = const(2)
SEALED = const(3)

TICK_US = const(16)  # of the alarm
_LEAD_US = const(130)  # it is set this early, as its code must first be fetched from the flash
_FINAL_US = const(40)  # to look at the line once more and raise DE
_JUDGING_US = const(250)
_FILLING_US = const(700)  # 2000 bits take the longest
STUCK_US = const(100_000)
TICKS = const(0x3FFFFFFF)
RX_EMPTY = const(1 << 4)  # in the UART's flags
_RING_BYTES = const(767)  # one short of what the UART can hold
_FIFO_BYTES = const(24)
_CHUNK_BYTES = const(64)
_READ_BYTES = const(8)
_EXCEPTION = const(0x80)
_WRITES = const(1 << 5 | 1 << 6 | 1 << 15 | 1 << 16)  # a bit for each function

state = array("I", bytes(68))
reply = bytearray(256)
_request = bytearray(_READ_BYTES)
_chunk = bytearray(_CHUNK_BYTES)
_unit: "Unit | None" = None  # the one that is answering, unless the reply is the loop's
_uart: "UART"
_de: "Pin | None"
_alarm: "DMA"
_units: "dict[int, Unit]"
_data_register = _flags_register = 0


def attach(
    uart: "UART", base: int, de: "Pin | None", alarm: "DMA", units: "dict[int, Unit]"
) -> None:
    global _uart, _data_register, _flags_register, _de, _alarm, _units, _unit
    _uart, _data_register, _flags_register = uart, base, base + 0x18
    _de, _alarm, _units, _unit = de, alarm, units, None
    state[PHASE] = LISTENING
    state[STAGE] = _ADDRESSED
    state[_LAST_BYTE_US] = (ticks_us() - 2 * state[GAP_US]) & TICKS  # the first read is clean


@micropython.viper
def on_idle(_: object) -> int:
    ended_us = int(ticks_us())
    now = ptr32(state)
    if now[PHASE] == SENDING:
        return 0
    if now[SERVING]:  # or else a write to flash may have held this interrupt back
        ended_us = (ended_us - now[IDLE_US]) & TICKS
    size = int(_uart.any())
    if not size:
        return 0
    if now[PHASE] == DUE:
        _call_off()
    quiet_us = ((ended_us - now[_LAST_BYTE_US]) & TICKS) - (size * now[CHAR_64THS] >> 6)
    now[_LAST_BYTE_US] = ended_us
    if size != _READ_BYTES or quiet_us < now[CLEAN_US] or not now[SERVING] or now[BROADCAST_WAITS]:
        return int(_note_broadcast(_queue_waiting(HEARD, size, ended_us), size))
    _uart.readinto(_request, size)
    if not int(_accept()):
        return int(_note_broadcast(_queue(HEARD, _request, size, ended_us), size))
    now[PHASE] = DUE
    now[SINCE_US] = now[_ASKED_US] = ended_us
    now[WAIT_US] = now[GAP_US]
    now[STAGE] = _ADDRESSED
    now[SIZE] = 1
    if now[GAP_US] - now[IDLE_US] < _JUDGING_US:
        return int(_send())
    needed_us = _JUDGING_US
    while now[STAGE] < SEALED and int(_left_us()) > needed_us:
        _build()
        needed_us = _FILLING_US
    return int(on_alarm(_))


@micropython.viper
def on_alarm(_: object) -> int:
    """The clock decides what is due, so an alarm that is early or left over does no harm."""
    phase = ptr32(state)[PHASE]
    if phase == LISTENING:
        return 0
    ticks = (int(_left_us()) - _LEAD_US) >> 4
    if ticks > 0:
        set_alarm(ticks)
    elif phase == DUE:
        _send()
    else:
        _finish()
    return 0


def set_alarm(ticks: int) -> None:
    _alarm.count = ticks
    _alarm.active(1)


@micropython.viper
def _left_us() -> int:
    now = ptr32(state)
    return int(now[WAIT_US] - ((int(ticks_us()) - now[SINCE_US]) & TICKS))


@micropython.viper
def _accept() -> int:
    global _unit
    request, sent, now = ptr8(_request), ptr8(reply), ptr32(state)
    unit = _units.get(request[0])
    if not unit or request[1] < 1 or request[1] > 4 or int(crc16(_request, 0, _READ_BYTES)):
        return 0
    # Our last reply may come back late. Its data can spell a request, or itself with a stray zero.
    if now[ECHOES] and now[STAGE] == SEALED:
        size = now[SIZE] if now[SIZE] < _READ_BYTES else _READ_BYTES
        for start in range(now[SIZE] - size + 1):
            same = 0
            while sent[start + same] == request[same]:
                same += 1
                if same == size:
                    return 0
    sent[0] = request[0]
    _unit = unit
    return 1


@micropython.viper
def _build() -> int:
    """Takes the reply one stage further."""
    now, request, frame = ptr32(state), ptr8(_request), ptr8(reply)
    stage = now[STAGE]
    unit: Unit = _unit  # type: ignore[assignment]
    if stage == _ADDRESSED:
        bump(unit.counts, REQUESTS, 1)
        frame[1] = request[1]
        at = int(judge(unit, _request, reply))
        if at < 0:
            frame[1] = request[1] | _EXCEPTION
            frame[2] = 0 - at
            stage = _JUDGED  # there is no data to fill in
        else:
            now[_AT] = at
        now[SIZE] = 3
    elif stage == _JUDGED:
        now[SIZE] = int(fill(unit, _request, now[_AT], reply))
    else:
        if frame[1] < _EXCEPTION:
            note_asked(unit.image.asked, now[_AT], request[4] << 8 | request[5])
        size = now[SIZE]
        crc = int(crc16(reply, 0, size))
        frame[size] = crc & 0xFF
        frame[size + 1] = crc >> 8
        now[SIZE] = size + 2
    now[STAGE] = stage + 1
    return 0


@micropython.viper
def _call_off() -> int:
    """More has come. The framer will tell a stray byte from the start of another frame."""
    global _unit
    now = ptr32(state)
    now[PHASE] = LISTENING
    if _unit:
        if now[STAGE] != _ADDRESSED:
            bump(_unit.counts, REQUESTS, -1)
        _queue(HEARD, _request, _READ_BYTES, now[_ASKED_US])
        _unit = None
    return 0


@micropython.viper
def _send() -> int:
    now, frame = ptr32(state), ptr8(reply)
    clock, registers, data_register = ticks_us, mem32, _data_register
    is_driven = False
    while True:
        left_us = now[WAIT_US] - ((int(clock()) - now[SINCE_US]) & TICKS)
        if left_us <= _FINAL_US and not is_driven:
            if not int(registers[_flags_register]) & RX_EMPTY:
                return int(_call_off())
            is_driven = True
            if _de:
                _de(1)
        elif left_us > 0:
            sleep_us((left_us + 3) >> 2)  # in parts, as a sleep runs over
        if left_us <= 0:
            break
    registers[data_register] = frame[0]
    now[SINCE_US] = int(clock())
    now[PHASE] = SENDING
    sent = 1
    while True:
        while sent < now[SIZE] and sent < _FIFO_BYTES:
            registers[data_register] = frame[sent]
            sent += 1
        if now[STAGE] == SEALED:
            break
        _build()
    while sent < now[SIZE]:  # MicroPython's own interrupt feeds the rest to the FIFO
        taken = _uart.write(reply, sent, now[SIZE] - sent)
        sent = sent + int(taken) if taken else now[SIZE]
    now[WAIT_US] = now[SIZE] * now[CHAR_64THS] >> 6
    return int(on_alarm(None))


@micropython.viper
def _finish() -> int:
    """Both the clock and the UART must agree that the reply is out."""
    global _unit
    now = ptr32(state)
    if _de:
        _de(1)  # brings the pin's code into the flash cache
    clock, uart = ticks_us, _uart
    patience_us = _LEAD_US
    late_us = 0 - int(_left_us())
    if late_us > 0:
        patience_us += late_us
    while late_us < STUCK_US and not (uart.txdone() and late_us >= 0):
        if late_us > patience_us:
            set_alarm(1)
            return 0
        sleep_us((3 - late_us) >> 2 if late_us < 0 else 1)
        late_us = ((int(clock()) - now[SINCE_US]) & TICKS) - now[WAIT_US]
    if _de:
        _de(0)
    now[_LAST_BYTE_US] = int(ticks_us())
    now[PHASE] = LISTENING
    overheard = int(_uart.any())
    if _unit:
        if ptr8(reply)[1] & _EXCEPTION:
            count_exception(_unit.counts, ptr8(reply)[2])
        bump(state, READS_SERVED, 1)
        _queue(ANSWERED, _request, _READ_BYTES, now[_ASKED_US])
        _unit = None
    _queue(REPLY, reply, now[SIZE], now[SINCE_US])
    if overheard:
        _queue_waiting(OVERHEARD, overheard, now[_LAST_BYTE_US])
    return 0


@micropython.viper
def _note_broadcast(end: int, size: int) -> int:
    """Looks through the bytes that were just queued, which may be part of a frame or several."""
    if not end:
        return 0
    now, heard = ptr32(state), ptr8(data)
    start = end - size
    for at in range(start, end):
        byte = heard[at]
        if now[_AFTER_ZERO] and byte <= 16 and (_WRITES >> byte) & 1:
            # The same two bytes are common within a sound frame for one unit.
            if not heard[start] or int(crc16(data, start, end)):
                now[BROADCAST_WAITS] = 1
            break
        now[_AFTER_ZERO] = 0 if byte else 1
    now[_AFTER_ZERO] = 0 if heard[end - 1] else 1
    return 0


def _queue(kind: int, frame: bytearray, size: int, stamp_us: int) -> int:
    """Returns where the bytes end in `data`, or 0 if there was no room. So does the next."""
    at = reserve(kind, size, stamp_us)
    return at and copy(data, at, frame, 0, size)


def _queue_waiting(kind: int, size: int, stamp_us: int) -> int:
    is_flood = size >= _RING_BYTES
    at = reserve(FLOOD, 0, stamp_us) and 0 if is_flood else reserve(kind, size, stamp_us)
    while size:
        taken = _uart.readinto(_chunk, min(size, _CHUNK_BYTES)) or 0
        at = at and copy(data, at, _chunk, 0, taken)
        size = _uart.any() if is_flood else size - taken
    return at
