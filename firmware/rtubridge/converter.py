"""The converter: both lines, the units on them, and the settings that they are built from."""

import sys
from gc import collect

import machine
from micropython import const

from rtubridge import VERSION, loader
from rtubridge._site import Site
from rtubridge.capture import Capture
from rtubridge.clock import ticks_add, ticks_diff, ticks_ms
from rtubridge.console import _Desk, _serve_when_spoken_to
from rtubridge.line import Line
from rtubridge.modbus._port import ModbusPort
from rtubridge.panel import CONFIGURATION, EMERGENCY, FACTORY, MODE_NAMES, Panel
from rtubridge.scheduler import Scheduler
from rtubridge.uart_errors import UartErrors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from rtubridge._types import (
        Board,
        Json,
        Remainder,
        Service,
        ServiceKey,
        Settings,
        Steps,
        Supervisor,
    )
    from rtubridge.console.session import Port
    from rtubridge.exchange import Exchange
    from rtubridge.modbus.slave import Slave
    from rtubridge.modbus.unit import Write
    from rtubridge.poller import Poller
    from rtubridge.simulation import Simulation

# Tables of the settings that turn something on, and the modules that do it: see `Service`.
_SERVICES: "dict[ServiceKey, str]" = {"wifi": "_net.wifi", "tcp": "_net.server"}
_UPKEEP_MS = const(50)
_TRIAL_S = const(2)  # a new version that has served this long is kept
_SETTINGS_TRIAL_MS = const(1000)  # likewise; the command that brought them waits meanwhile
_SPARE_BYTES = const(4096)  # with less of the heap free, polling or a command would soon fail
_CONSOLE_BYTES = const(8192)  # a start has not loaded the console yet
_MAX_PATIENCE_MS = const(500)


class Converter:
    def __init__(self, board: "Board", port: "Port", supervisor: "Supervisor") -> None:
        self.board = board
        self.supervisor = supervisor
        self.uptime_s = 0
        self.device_line = Line(board["device_line"], final_us=0)
        self.device_errors = UartErrors(board["chip"], self.device_line.uart_id)
        self.panel = Panel(board)
        self.capture = Capture()
        self._site = Site(self.device_line, self.capture, self._set_task, self._flash_moment)
        self.units = self._site.units
        self._tasks: dict[str, Iterator[int]] = {}
        self._services: dict[str, tuple[Json, Service]] = {}  # with the table that each runs by

        settings = self._load_settings()
        self._modbus = ModbusPort(
            board, settings["modbus"], self.units, self.capture, supervisor.feed
        )
        self.modbus_errors = self._modbus.errors
        self.scheduler = Scheduler(self.slave, self.device_line, None)
        self._desk = _Desk(
            self._site, self.capture, self.quiet_moment, self.apply, self._status, self._counters
        )
        self._desk.board, self._desk.modbus = board, self._modbus
        self._desk.follow_modbus = self._follow_port
        self._set_task("upkeep", self._upkeep())
        self._set_task("console", _serve_when_spoken_to(port, self._desk))
        self._follow_mode()
        try:
            self.apply(settings, save=False)
        except Exception as error:
            self._site.make_room()
            if isinstance(error, MemoryError) and sys.platform == "esp32" and "wifi" in settings:
                loader.load("_net.room").give_up(self._site)
            loader._borrow("recovery").after_failure(self, self._site, settings, error)
        self._desk.started_ms = ticks_ms() or 1

    @property
    def slave(self) -> "Slave":
        return self._modbus.slave

    @property
    def modbus_line(self) -> Line:
        return self._modbus.line

    @property
    def settings(self) -> "Settings":
        return self._site.settings

    @property
    def poller(self) -> "Poller":
        return self._site.need_poller()

    @property
    def exchange(self) -> "Exchange":
        return self.poller._exchange

    @property
    def simulation(self) -> "Simulation | None":
        return self._site.simulation

    def submit(self, write: "Write") -> None:
        self._site.submit(write)

    def _set_task(self, name: str, task: "Iterator[int] | None") -> None:
        if name in self._tasks:
            self.scheduler.tasks.remove(self._tasks.pop(name))
        if task:
            self._tasks[name] = task
            self.scheduler.tasks.append(task)

    def _load_settings(self) -> "Settings":
        site = self._site
        found, is_new = loader._borrow("store").load_for_start(self.board["chip"])
        settings, self.settings_problem, site.remainder = found
        if self.panel.mode == FACTORY and self.supervisor.restart_cause == "power on":
            settings, site.remainder = loader._borrow("settings").factory(settings), None
            self._save(settings)
        elif is_new:
            site.trial_ms = _SETTINGS_TRIAL_MS
        in_use: Settings = settings or loader._borrow("settings").factory(None)
        return in_use

    def _save(self, settings: "Settings") -> None:
        """For a change that needs no trial."""
        site = self._site
        problems = [site.remainder["problem"]] if site.remainder else []
        try:
            loader._borrow("store").write(settings, site.remainder, site.trial_ms > 0)
        except (OSError, MemoryError) as error:
            problems.append("the settings in use could not be saved: %r" % error)
        self.settings_problem = "; ".join(problems)

    def apply(self, settings: "Settings", save: bool, remainder: "Remainder | None" = None) -> None:
        """Takes up checked settings, or raises and keeps the old. Call after `quiet_moment`.

        New ones are saved only once they have served. `remainder` is saved with them.
        """
        site, old = self._site, self.settings
        is_new = save and settings != old
        try:
            if save:
                self.supervisor.feed()
                store = loader._borrow("store")
                with self._modbus:
                    store.write(settings, remainder, is_new)
                del store
            self._feed_if_serving()
            try:
                self._take_up(settings, not save or settings["modbus"] != old["modbus"])
                if is_new or not self._desk.started_ms:
                    self._require_health(old["device"] if is_new else None)
            except Exception:
                if self._desk.started_ms:
                    self._go_back(old)
                raise
        finally:
            loader.pack_heap(False)
            loader.unload_configuring_modules()
        if save:
            site.remainder, site.trial_ms = remainder, _SETTINGS_TRIAL_MS * is_new
            self.settings_problem = remainder["problem"] if remainder else ""
        collect()

    def _require_health(self, old_devices: "list[Json] | None") -> None:
        """Raises if the units leave too little memory, or if one that is on trial has failed."""
        is_starting = old_devices is None
        loader.require_room(_SPARE_BYTES + _CONSOLE_BYTES * is_starting)
        for unit in self.units.values() if self._site.trial_ms or not is_starting else ():
            if unit.fault and unit.options not in (old_devices or ()):
                raise RuntimeError("unit %d: %s" % (unit.address, unit.fault))

    def _feed_if_serving(self) -> None:
        """Until the first settings are taken up, the launcher does it."""
        if self._desk.started_ms:
            self.supervisor.feed()

    def _take_up(self, settings: "Settings", with_modbus: bool) -> None:
        loader.pack_heap(True)
        for key in list(self._services):
            if self._services[key][0] != settings.get(key):
                self._set_task(key, None)
                self._services.pop(key)[1].close()
        self._start_service("wifi", settings)  # first, as the heap may grow into the radio's RAM
        self._site.take_up(settings, self._feed_if_serving)
        self._start_service("tcp", settings)
        loader.pack_heap(False)
        loader.unload_configuring_modules()
        if with_modbus:
            self._modbus.configure(settings["modbus"])
        self._follow_port()

    def _start_service(self, key: "ServiceKey", settings: "Settings") -> None:
        if key in settings and key not in self._services:
            service = loader.load(_SERVICES[key]).start(settings[key], self._site, self.capture)
            self._services[key] = settings[key], service
            self._set_task(key, service.run())

    def _go_back(self, old: "Settings") -> None:
        self.supervisor.feed()
        try:
            self._take_up(old, old["modbus"] != self.settings["modbus"])
            with self._modbus:
                store = loader._borrow("store")
                store.remove(store.TRIAL)
        except Exception:
            self.abandon_trial()  # as when the heap is too fragmented for what it held before

    def _pass_trial(self) -> None:
        try:
            loader.require_room(_SPARE_BYTES)
            with self._modbus:
                loader._borrow("store").pass_trial(not self._site.remainder)
        except (OSError, MemoryError):
            self.abandon_trial()
        self._site.trial_ms = 0
        loader.unload_configuring_modules()

    def abandon_trial(self) -> None:
        """Restarts the board, which then serves the last settings that did."""
        self.release_lines()
        if hasattr(self.supervisor, "restart"):
            self.supervisor.restart("new settings that failed")
        machine.reset()

    def _follow_port(self) -> None:
        self.scheduler._follow(self._modbus.slave, self._modbus.on_line)

    def _status(self) -> "Json":
        supervisor = self.supervisor
        status = {
            "version": VERSION,
            "board": self.board["name"],
            "runtime": sys.implementation.name,
            "mode": MODE_NAMES[self.panel.mode],
            "uptime_s": self.uptime_s,
            "restart_cause": supervisor.restart_cause,
            "on_trial": supervisor.on_trial,
            "rollback": supervisor.rollback or None,
            "settings_problem": self.settings_problem or None,
            "settings_on_trial": self._site.trial_ms > 0,
            "keeps_settings": getattr(supervisor, "keeps_settings", True),  # not every virtual one
        }
        for key, (_, service) in self._services.items():
            status[key] = service.status()
        return status

    def _counters(self, clear: bool) -> "Json":
        found = {"modbus": self._modbus.counters(clear), "device_line": self.device_errors.report()}
        for key, (_, service) in self._services.items():
            found[key] = service.counters(clear)
        if clear:
            self.device_errors.clear()
        return found

    def quiet_moment(self) -> "Steps":
        """Waits until a long step or a write to flash, which stops interrupts, does least harm."""
        give_up_ms = ticks_add(ticks_ms(), _MAX_PATIENCE_MS)
        while self.device_line.sending or not self._modbus.is_quiet(
            strictly=ticks_diff(give_up_ms, ticks_ms()) > 0
        ):
            self.supervisor.feed()  # at 300 baud, one frame can outlast the watchdog
            yield 1
        # On a slow flash, the step may outlast the watchdog's usual limit. Only a launcher has one.
        getattr(self.supervisor, "_loosen_watchdog", self.supervisor.feed)()

    def _flash_moment(self) -> "Steps":
        """For a write to flash in the same step: the interrupt starts no reply meanwhile."""
        yield from self.quiet_moment()
        self._modbus.hold()

    def _upkeep(self) -> "Steps":
        second_ms = done_ms = ticks_ms()
        while True:
            if self._site.wanted_baud:
                yield from self._switch_baud()
            now_ms = ticks_ms()
            left_ms = _UPKEEP_MS - ticks_diff(now_ms, done_ms)
            if 0 < left_ms <= _UPKEEP_MS:
                yield left_ms
                continue
            done_ms = now_ms
            self.supervisor.feed()
            self.panel.update(*self._modbus.watch())
            self._follow_mode()
            yield 1
            self.device_errors.sample()
            self.capture.expire()
            if ticks_diff(now_ms, second_ms) >= 1000:
                second_ms = ticks_add(second_ms, 1000)
                self.uptime_s += 1
            if self.supervisor.on_trial and self.uptime_s >= _TRIAL_S:
                yield from self.quiet_moment()
                with self._modbus:
                    self.supervisor.confirm()
            if self._site.trial_ms > _UPKEEP_MS:  # counted in rounds, so that a stall is no service
                self._site.trial_ms -= _UPKEEP_MS
            elif self._site.trial_ms:
                yield from self.quiet_moment()
                self._pass_trial()

    def _switch_baud(self) -> "Steps":
        """The reply to the request goes out first, at the old rate."""
        while self._modbus.owes_reply():
            self.supervisor.feed()
            yield 1
        self.settings["modbus"]["baud"], self._site.wanted_baud = self._site.wanted_baud, 0
        if self._site.remainder:
            self._site.remainder["stored"]["modbus"]["baud"] = self.settings["modbus"]["baud"]
        self._modbus.configure(self.settings["modbus"])
        self._site.show_settings()
        yield from self.quiet_moment()
        with self._modbus:
            self._save(self.settings)
        loader.unload_configuring_modules()

    def _follow_mode(self) -> None:
        if self.panel.mode == EMERGENCY:
            self.release_lines()
            machine.reset()
        on_line = self.panel.mode != CONFIGURATION
        if on_line != self._modbus.on_line and not self._desk.holds_modbus:
            self._modbus.set_on_line(on_line)
            self._follow_port()

    def release_lines(self) -> None:
        self._modbus.release()
        self.device_line.release()
        while self._services:  # or the next start would find its TCP port taken
            self._services.popitem()[1][1].close()
