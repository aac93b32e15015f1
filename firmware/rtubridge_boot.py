"""Picks the mode and the installed version, and minds the watchdog.

It imports nothing from the package until `start`, so it works when the package is broken. It is one
file, so that one rename replaces it, and it runs every earlier release, as a rollback keeps it.
docs/board.md gives the format of the state file.
"""

import gc
import json
import os
import sys

import machine
from machine import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypedDict

    from rtubridge._types import Board

    class _Release(TypedDict):
        path: str
        version: str
        board: Board

    class _State(TypedDict, total=False):
        active: _Release
        previous: _Release
        trial_starts: int
        rollback: str


STATE_FILE = "rtubridge-boot.json"
_CAUSE_FILE = "rtubridge-cause.txt"
_PREVIOUS_SETTINGS = "rtubridge-settings.previous"
_LAST_GOOD_SETTINGS = "rtubridge-settings.bak"
_WATCHDOG_MS = 8000
# No timer runs while a file is being read, so a start gets this long where the chip allows it.
_PATIENT_WATCHDOG_MS = 60_000
_FEEDS_TO_SETTLE = 100  # a loop that has fed the watchdog so often has finished starting
_MAX_TRIAL_STARTS = 3
# How long the converter may stay stopped: after a stray Ctrl-C; after the last sign of someone at
# the REPL; and in all, in case that sign is a program that never ends.
_STRAY_S = 20
_VISIT_S = 600
_LONGEST_VISIT_S = 3600
_SWITCHES = ("sw1_1", "sw1_2")
_START_S = 40  # a start may take this long from one import to the next
_HUNG = "a start that hung"
_STATEMENT_BYTES = 64  # any statement adds more than this to the heap, and a bare prompt does not
_COLLECTION_BYTES = 1024  # a fall this large is a collection, which a statement has set off
_RP2_WATCHDOG = {"rp2040": 0x40058000, "rp2350": 0x400D8000}  # its control register
_REASON_OFFSET = 8
_RUNNING_BIT = 30
# As "Raspberry Pi Pico with RP2040". CPython, under the tests, has none.
_MACHINE = getattr(sys.implementation, "_machine", "")

# For a copy made by hand, which has no state file.
PICO: "Board" = {
    "name": "pico",
    "chip": "rp2040",
    "modbus": {"uart": 0, "tx": 0, "rx": 1, "de": 2},
    "device_line": {"uart": 1, "tx": 4, "rx": 5, "de": 6},
    "switches": {"sw1_1": 10, "sw1_2": 11},
    "leds": {"mode": 25, "rx": 14, "tx": 15},
}


class Supervisor:
    """The converter calls `feed` and `confirm`, and reports the three public attributes."""

    def __init__(self) -> None:
        self.state = _read_state()
        self.board = self.state["active"]["board"]
        self.on_trial = "trial_starts" in self.state
        self.rollback: str = self.state.get("rollback", "")
        self.restart_cause = ""
        self.has_served = False
        self._paused = False
        self._fault = ""  # why the converter cannot start
        self._feeds_left: int = 0  # until the watchdog has its usual limit
        self._chip = _chip() or self.board["chip"]
        self._switches: list[Pin] = []
        # The RP2's timers are virtual; the ESP32's are numbered.
        self._timer = machine.Timer(-1 if self._chip in _RP2_WATCHDOG else 0)
        inherited = self._inherited_watchdog = _may_have_watchdog(self._chip)
        # An ESP32 crashes on a pin that its module uses for memory, so it counts before it tries.
        self._counted = self.on_trial and self._chip not in _RP2_WATCHDOG and not inherited
        if self._counted:
            self.count_trial_start()
        self._claim_pins()
        self.emergency = len(self._switches) == 2 and not any(pin() for pin in self._switches)
        if self.emergency:
            self._enter_emergency()
        else:
            self.allow_pause(_VISIT_S, "it was left at the REPL")

    def _claim_pins(self) -> None:
        """Lets go of both buses: a soft reset leaves DE as it was, and a low TX is a break."""
        if not self.board["chip"]:
            self._fault = STATE_FILE + " is missing or damaged, so the wiring is unknown"
        elif self.board["chip"] != self._chip:
            self._fault = "it was installed for an %s, not this chip" % self.board["chip"]
        else:
            for line in ("modbus", "device_line"):
                self._pin(line, "de", Pin.OUT, value=0)
                self._pin(line, "tx", Pin.OUT, value=1)
            switches = [self._pin("switches", key, Pin.IN, Pin.PULL_UP) for key in _SWITCHES]
            self._switches = [pin for pin in switches if pin]

    def _pin(self, table: str, key: str, *mode: int, **level: int) -> "Pin | None":
        try:
            numbers: dict[str, int] = self.board.get(table, {})  # type: ignore[assignment]
            return Pin(numbers[key], *mode, **level) if key in numbers else None
        except Exception as error:
            self._fault = "the pin %s.%s cannot be used: %s" % (table, key, error)
            return None

    def feed(self) -> None:
        if self._paused:
            self._paused = False
            self.has_served = True
            self._timer.deinit()
        if self._feeds_left:
            self._feeds_left -= 1
            if not self._feeds_left:
                self._watchdog = machine.WDT(timeout=_WATCHDOG_MS)
        self._watchdog.feed()

    def _loosen_watchdog(self) -> None:
        try:
            self._watchdog = machine.WDT(timeout=_PATIENT_WATCHDOG_MS)
            self._feeds_left = _FEEDS_TO_SETTLE
        except ValueError:  # an RP2's cannot count that far
            self._watchdog = machine.WDT(timeout=_WATCHDOG_MS)

    def confirm(self) -> None:
        """Keeps the version that is on trial."""
        self.on_trial = False
        del self.state["trial_starts"]
        _write(STATE_FILE, json.dumps(self.state))

    def restart(self, cause: str) -> None:
        _restart(cause)

    def count_trial_start(self) -> None:
        self.state["trial_starts"] += 1
        if self.state["trial_starts"] > _MAX_TRIAL_STARTS:
            self.roll_back("it hung or restarted %d times" % _MAX_TRIAL_STARTS)
        _write(STATE_FILE, json.dumps(self.state))

    def roll_back(self, reason: str) -> None:
        """Restarts on the previous version, if there is one."""
        if self.state.get("previous"):
            reason = "version %s failed to start: %s" % (self.state["active"]["version"], reason)
            try:
                os.rename(_PREVIOUS_SETTINGS, _LAST_GOOD_SETTINGS)  # it may not read newer ones
            except OSError:
                pass
            _write(STATE_FILE, json.dumps({"active": self.state["previous"], "rollback": reason}))
            _restart("a rollback")

    def allow_pause(self, seconds: int, cause: str, attended: bool = True) -> None:
        """Feeds the watchdog while the converter is stopped, then restarts the board."""
        self._loosen_watchdog()
        self._paused = True
        self._left_s = seconds
        self._paused_s = 0
        self._pause_cause = cause
        self._attended = attended
        self._modules = len(sys.modules)
        self._heap_bytes = gc.mem_alloc() if attended else 0  # type: ignore[attr-defined]
        self._timer.init(period=1000, callback=self._tick)

    def _tick(self, _: object) -> None:
        self._watchdog.feed()
        self._left_s -= 1
        self._paused_s += 1
        if self._attended:
            # Whatever is run at the REPL allocates, so a change in the heap is a sign of a visitor.
            heap_bytes = gc.mem_alloc()  # type: ignore[attr-defined]
            if not -_COLLECTION_BYTES < heap_bytes - self._heap_bytes <= _STATEMENT_BYTES:
                self._left_s = _VISIT_S
            self._heap_bytes = heap_bytes
        elif self._modules != len(sys.modules):  # a start that still imports is slow, not hung
            self._modules = len(sys.modules)
            self._left_s = max(self._left_s, _START_S)
        if self._left_s <= 0 or self._paused_s >= _LONGEST_VISIT_S:
            _restart(self._pause_cause)

    def _enter_emergency(self) -> None:
        if self._inherited_watchdog:
            self._loosen_watchdog()
        if self._counted:
            self.state["trial_starts"] -= 1
            _write(STATE_FILE, json.dumps(self.state))
        self._timer.init(period=500, callback=self._leave_emergency_when_switched)
        self._pin("leds", "mode", Pin.OUT, value=1)

    def _leave_emergency_when_switched(self, _: object) -> None:
        if self._inherited_watchdog:
            self._watchdog.feed()
        if not any(not pin() for pin in self._switches):
            _restart("the end of an emergency update")


_supervisor: "Supervisor | None" = None


def prepare() -> Supervisor:
    global _supervisor
    _supervisor = _supervisor or Supervisor()
    return _supervisor


def start() -> None:
    """Returns only if the converter cannot or must not run, or on Ctrl-C."""
    supervisor = prepare()
    if supervisor.emergency:
        _announce("emergency", "SW1 is set to emergency update")
        return
    try:
        supervisor.restart_cause = _take_restart_cause(supervisor._chip)
        # With no version to go back to, the same limit again could only be a boot loop.
        patient = supervisor.restart_cause == _HUNG and not supervisor.on_trial
        supervisor.allow_pause(_VISIT_S if patient else _START_S, _HUNG, attended=False)
        if supervisor._fault:
            _recover(supervisor, supervisor._fault)
            return
        if supervisor.on_trial and not supervisor._counted:
            supervisor.count_trial_start()
        sys.path.insert(0, supervisor.state["active"]["path"])
        from rtubridge.start import run

        run(supervisor.board, supervisor)
    except KeyboardInterrupt:
        supervisor.allow_pause(_STRAY_S, "it was left at the REPL")
    except Exception as error:
        _recover(supervisor, "%s: %s" % (type(error).__name__, error))


def resume() -> None:
    """What the host types when it finds the REPL where the console should be."""
    if prepare().emergency:
        start()
    else:
        _write(_CAUSE_FILE, "a visit to the REPL")  # the chip would repeat the cause before it
        machine.soft_reset()


def _recover(supervisor: Supervisor, reason: str) -> None:
    if supervisor.on_trial or not supervisor.has_served:
        supervisor.roll_back(reason)
    if supervisor.has_served:
        _restart("a crash: " + reason)
    # Restarting at once would fail the same way, and leave no time to install a remedy.
    _announce("failed", reason)
    supervisor.allow_pause(_VISIT_S if supervisor._fault else _STRAY_S, "a crash: " + reason)


def _announce(event: str, message: str) -> None:
    print("\n" + json.dumps({"event": event, "message": message}))


def _read_state() -> "_State":
    for name in (STATE_FILE, STATE_FILE + ".tmp"):  # FAT deletes the old file before it renames
        try:
            with open(name) as file:
                state: _State = json.load(file)
            if state["active"]["board"]["chip"]:
                return state
        except (OSError, ValueError, KeyError, TypeError):
            pass
    return {"active": {"path": "", "version": "", "board": _board_of_a_copy_by_hand()}}


def _board_of_a_copy_by_hand() -> "Board":
    """A Pico's wiring, or no chip on any other board, or where the installer has been."""
    chip = _chip() or "rp2040"
    if chip not in _RP2_WATCHDOG or any(name[:-1] == "rtubridge-" for name in os.listdir()):
        chip = ""
    board = PICO.copy()
    board["chip"], board["name"] = chip, "pico2" if chip == "rp2350" else "pico"
    if " W with " in _MACHINE:
        board["name"] += "-w"
        board["leds"] = {"mode": "LED", "rx": 14, "tx": 15}
    return board


def _chip() -> str:
    name = _MACHINE.rpartition(" with ")[2].lower().replace("-", "")
    for chip in ("rp2040", "rp2350", "esp32s3", "esp32s", "esp32c", "esp32h", "esp32p4", "esp32"):
        if name.startswith(chip):
            return chip
    return name


def _may_have_watchdog(chip: str) -> bool:
    """Once started it cannot be stopped, and it runs on through a soft reset."""
    if chip in _RP2_WATCHDOG:
        return bool(machine.mem32[_RP2_WATCHDOG[chip]] >> _RUNNING_BIT & 1)
    return machine.reset_cause() == getattr(machine, "SOFT_RESET", None)


def _write(name: str, text: str) -> None:
    try:
        with open(name + ".tmp", "w") as file:
            file.write(text)
        os.rename(name + ".tmp", name)
    except (OSError, MemoryError):
        pass  # a worn flash or a full heap must not keep the converter from serving


def _restart(cause: str) -> None:
    _write(_CAUSE_FILE, cause[:200])
    machine.reset()


def _take_restart_cause(chip: str) -> str:
    try:
        with open(_CAUSE_FILE) as file:
            cause = file.read()
        os.remove(_CAUSE_FILE)
        return cause
    except (OSError, ValueError):
        pass
    if chip in _RP2_WATCHDOG:
        # Here machine.reset() works through the watchdog, so reset_cause() cannot tell them apart.
        reason = machine.mem32[_RP2_WATCHDOG[chip] + _REASON_OFFSET]
        return "the watchdog" if reason & 1 else "a reset" if reason else "power on"
    causes = {machine.PWRON_RESET: "power on", machine.WDT_RESET: "the watchdog"}
    return causes.get(machine.reset_cause(), "a reset")
