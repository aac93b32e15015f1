"""The one loop. The Modbus line comes first; other work runs in short steps when it can.

A task is a generator. Each `next` is one step, and yields 0 if it did work, or else how many
milliseconds it could sleep. Only a host sleeps; a board just goes round again.
"""

import sys
from gc import collect

from micropython import const

from rtubridge import loader
from rtubridge.clock import ticks_diff, ticks_us
from rtubridge.modbus.slave import IDLE_US

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from rtubridge.line import Line
    from rtubridge.modbus.idle_watch import IdleWatch
    from rtubridge.modbus.slave import Slave

_STEP_US = const(10_000)  # no step starts this close to the end of a frame that we are sending
_POLL_US = const(1500)  # nor does work on what the reply interrupt has queued
_SLOW_LINE_US = const(20_000)  # a wait this long has room for steps even while a reply is due
_STEPS_RUNNING = const(4)  # a task with work to do keeps its turn for so many steps
# Asking the heap how full it is takes longer than collecting it, so steps stand in for garbage.
_COLLECT_AFTER_STEPS = const(100)  # with 48 KiB free, the least that a Pico has
_WORTH_COLLECTING_STEPS = const(12)
_FIRST_STEPS = const(8)  # until a heap that may be smaller has been asked


class Scheduler:
    def __init__(self, slave: "Slave", device_line: "Line", watch: "IdleWatch | None") -> None:
        self.on_line = True  # whether the Modbus line is served
        self.tasks: list[Iterator[int]] = []
        self._device_line = device_line
        self._watch = watch
        self._next_task = 0
        self._sleep_ms = 0
        self._steps = 0
        self._collect_us = 20_000
        self._small_heap = loader.load("_esp32_heap") if sys.platform == "esp32" else None
        self._follow(slave, True)

    def _follow(self, slave: "Slave", on_line: bool) -> None:
        """Call when the Modbus port has changed, or what the heap holds."""
        self.on_line = on_line
        self._slave = slave
        self._modbus_line = slave.line
        self._minds_replies = slave._needs_the_loop
        self._collect_after_steps = _FIRST_STEPS if self._small_heap else _COLLECT_AFTER_STEPS

    def turn(self) -> int:
        """Returns how many microseconds may pass before the next turn, unless input comes."""
        device_line = self._device_line
        if device_line.sending:
            left_us = device_line.left_us()
            if left_us < _STEP_US:
                self._sleep_ms = 0  # the poller's wait ends with the frame, whatever it has said
            if left_us < _POLL_US and not self._minds_replies:
                return device_line.pump()
        was_sending = self._minds_replies and self._modbus_line.sending
        wait_us = self._slave.poll() if self.on_line or was_sending else IDLE_US
        is_sending = self._minds_replies and self._modbus_line.sending
        if device_line.sending:
            return self._turn_while_asking(wait_us, is_sending)
        if self._slave.engaged and wait_us < _SLOW_LINE_US:
            return wait_us
        if is_sending:
            if wait_us < _STEP_US:
                return wait_us
            if 2 * self._steps > self._collect_after_steps and wait_us > 3 * self._collect_us:
                return self._collect()
        # Right after a reply the master owes the line a silence: no request can be due.
        elif self._steps > self._collect_after_steps and (was_sending or self._is_overdue()):
            return self._collect()
        # While a device sends a long reply, a collection costs its line nothing.
        elif device_line.reply_us > 3 * self._collect_us and not self._minds_replies:
            device_line.reply_us = 0
            if self._steps > _WORTH_COLLECTING_STEPS:
                return self._collect()
        wait_us = self._step(wait_us)
        return 0 if device_line.sending else wait_us

    def _turn_while_asking(self, wait_us: int, is_sending: bool) -> int:
        asking_us = self._device_line.pump()
        busy = self._slave.engaged or (is_sending and wait_us < _STEP_US)
        if asking_us < wait_us:
            wait_us = asking_us
        return wait_us if busy or asking_us < _STEP_US else self._step(wait_us)

    def _step(self, wait_us: int) -> int:
        if self._next_task >= len(self.tasks):
            self._next_task = 0
            self._sleep_ms = IDLE_US // 1000
        self._next_task += 1
        sleep_ms = next(self.tasks[self._next_task - 1])
        if sleep_ms < self._sleep_ms:
            self._sleep_ms = sleep_ms
        if not sleep_ms:
            self._steps += 1
            if self._steps % _STEPS_RUNNING:
                self._next_task -= 1
        if self._next_task < len(self.tasks):
            return 0
        return wait_us if wait_us < self._sleep_ms * 1000 else self._sleep_ms * 1000

    def _is_overdue(self) -> bool:
        return self._steps > self._collect_after_steps * (4 if self._slave.active else 2)

    def _collect(self) -> int:
        began_us = ticks_us()
        if self._watch and self.on_line:
            self._watch.cover(collect, 2 * self._collect_us)
        else:
            collect()
        self._collect_us = ticks_diff(ticks_us(), began_us)
        if self._small_heap:
            self._collect_after_steps = self._small_heap.steps_that_fit(_COLLECT_AFTER_STEPS)
        self._steps = 0
        return 0
