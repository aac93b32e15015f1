"""rtubridge_boot.py: trials, rollback, watchdog, REPL and emergency mode."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from rig import DE_PIN, PICO, Port, chip, clock, frame

# isort: split
import machine

import rtubridge_boot as boot
from rtubridge import scheduler, start
from rtubridge.loader import load
from rtubridge_host.installer import boards

ESP32 = {**PICO, "chip": "esp32", "modbus": {**PICO["modbus"], "uart": 2}}
WATCHDOG_CONTROL, WATCHDOG_REASON = 0x40058000, 0x40058008
STATE = Path(boot.STATE_FILE)
SETTINGS = Path("rtubridge-settings.json")


class PowerCut(BaseException):
    pass


class Board:
    """Runs boot.py and main.py. Time passes in the firmware's loop, or in `wait`."""

    def __init__(self, monkeypatch):
        self.heap_bytes = 0
        self.on_turn = lambda: None
        turn = scheduler.Scheduler.turn

        def timed_turn(loop):
            self._pass(min(turn(loop), 1000) + 25)
            self.on_turn()
            if clock.virtual_us >= self._cut_us:
                raise PowerCut

        monkeypatch.setattr(scheduler.Scheduler, "turn", timed_turn)
        monkeypatch.setattr(start, "UsbPort", lambda: self.port)
        monkeypatch.setattr(boot, "gc", SimpleNamespace(mem_alloc=lambda: self.heap_bytes))
        monkeypatch.setattr(boot, "_supervisor", None)
        monkeypatch.setattr(sys, "path", list(sys.path))
        monkeypatch.setattr(machine.mem32, "values", {})
        monkeypatch.setattr(machine, "SOFT_RESET", 5, raising=False)

    def power_on(self, grounded=(), cause=machine.PWRON_RESET):
        clock.virtual_us = self._ticked_us = 0
        chip.power_on()
        chip.grounded.update(grounded)
        self.soft_reset(cause)
        return self

    def soft_reset(self, cause=None):
        chip.reset_cause = cause or machine.SOFT_RESET
        machine.mem32.values[WATCHDOG_CONTROL] = bool(chip.watchdog) << 30
        chip.timers.clear()
        boot._supervisor = None
        boot.prepare()

    def main(self, seconds, typed=b""):
        """Returns how it ended: "serving", "REPL" or "reset"."""
        self.port = Port()
        self.port.incoming.extend(typed)
        self._cut_us = clock.virtual_us + seconds * 1e6
        try:
            boot.start()
        except PowerCut:
            return "serving"
        except machine.Reset:
            return "reset"
        return "REPL"

    def status(self):
        assert self.main(0.2, b'{"command": "status"}\n') == "serving"
        return json.loads(self.port.outgoing)

    def wait(self, seconds, visited=False):
        """Returns after how many seconds the board restarted, or None."""
        for second in range(seconds):
            self.heap_bytes ^= 4096 * visited
            try:
                self._pass(1_000_000)
            except machine.Reset:
                return second + 1
        return None

    def _pass(self, duration_us):
        clock.virtual_us += duration_us
        if chip.watchdog and chip.watchdog.has_expired():
            machine.mem32.values[WATCHDOG_REASON] = 1
            raise machine.Reset
        for timer in chip.timers:
            if timer.callback and clock.virtual_us - self._ticked_us >= 1000 * timer.period_ms:
                self._ticked_us = clock.virtual_us
                timer.callback(timer)


@pytest.fixture
def board(monkeypatch):
    return Board(monkeypatch)


def install(hardware=PICO, **more):
    STATE.write_text(json.dumps({"active": release("2.0", hardware), **more}))


def release(version, hardware=PICO):
    return {"path": "/" + version, "version": version, "board": hardware}


def raiser(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize("state", [None, "", "{", "[]", '{"active": {}}'])
def test_without_a_usable_state_file_it_serves_as_a_pico(board, state):
    if state is not None:
        STATE.write_text(state)
    status = board.power_on().status()
    assert (status["board"], status["restart_cause"]) == ("pico", "power on")


@pytest.mark.parametrize("hardware, timer_id", [(PICO, -1), (ESP32, 0)])
def test_a_serving_board_feeds_the_watchdog_and_a_hung_one_does_not(board, hardware, timer_id):
    install(hardware)
    assert board.power_on().main(10) == "serving"
    assert [timer.timer_id for timer in chip.timers] == [timer_id]
    assert 8 <= board.wait(60) <= 9
    assert board.power_on(cause=machine.WDT_RESET).status()["restart_cause"] == "the watchdog"


@pytest.mark.parametrize("hardware", [PICO, ESP32])
def test_factory_default_acts_at_power_up_and_not_at_a_restart(board, hardware):
    install(hardware)
    SETTINGS.write_text('{"device": [{"unit": 5, "driver": "ups"}]}')
    for cause, reason, unit in ((machine.HARD_RESET, 2, 5), (machine.PWRON_RESET, 0, 64)):
        machine.mem32.values[WATCHDOG_REASON] = reason
        assert board.power_on([11], cause).status()["units"][0]["unit"] == unit


@pytest.mark.parametrize("error, end", [(KeyboardInterrupt(), "REPL"), (OSError("oops"), "reset")])
def test_de_falls_when_the_loop_stops_in_the_middle_of_a_reply(board, error, end):
    def ask_then_fail():
        if chip.levels[DE_PIN]:
            raise error
        if clock.virtual_us > 100_000 and not asked:
            asked.append(chip.wire(0).deliver(frame("40 03 F000 0018"), clock.virtual_us))

    asked = []
    board.on_turn = ask_then_fail
    assert board.power_on().main(1) == end
    assert [level for _, pin, level in chip.edges if pin == DE_PIN] == [0, 1, 0]


def test_de_left_high_by_a_soft_reset_falls_in_boot_py(board):
    board.power_on()
    chip.levels[DE_PIN] = 1
    board.soft_reset()
    assert chip.levels[DE_PIN] == 0


def test_a_crash_restarts_the_board_and_status_gives_the_cause_once(board):
    board.on_turn = lambda: clock.virtual_us > 500_000 and 1 // 0
    assert board.power_on().main(1) == "reset"
    assert board.power_on().status()["restart_cause"].startswith("a crash: ZeroDivisionError")
    assert board.power_on().status()["restart_cause"] == "power on"


def test_after_a_stray_ctrl_c_it_goes_back_to_work(board):
    assert board.power_on().main(1, b"\r\3") == "REPL"
    assert board.wait(60) == 20
    assert board.power_on().status()["restart_cause"] == "it was left at the REPL"


@pytest.mark.parametrize("soft_reset", [False, True])
def test_a_visitor_may_stay_for_minutes_but_not_for_ever(board, soft_reset):
    board.power_on().main(1, b"\r\3")
    if soft_reset:
        board.soft_reset()
    assert board.wait(900, visited=True) is None
    assert board.wait(700) == 600
    board.power_on()
    assert board.wait(4000, visited=True) == 3600


def test_started_again_from_the_repl_it_keeps_serving(board):
    assert board.power_on().main(0.2) == "serving"
    assert board.main(1, b"\3") == "REPL"
    assert board.main(45) == "serving"


def test_a_version_on_trial_is_kept_once_it_has_served(board):
    install(previous=release("1.0"), trial_starts=0)
    assert board.power_on().status()["on_trial"] and sys.path[0] == "/2.0"
    board.power_on().main(3)
    assert "trial_starts" not in json.loads(STATE.read_text())
    assert not board.power_on().status()["on_trial"] and sys.path[0] == "/2.0"


@pytest.mark.parametrize("fault", ["import", "start", "loop", "driver", "hang"])
def test_a_version_that_fails_falls_back_and_says_why(board, monkeypatch, fault):
    install(previous=release("1.0"), trial_starts=0)
    with monkeypatch.context() as patch:
        if fault == "import":
            patch.setitem(sys.modules, "rtubridge.start", None)
        elif fault == "start":
            patch.setattr(start, "Converter", raiser(MemoryError()))
        elif fault == "loop":
            patch.setattr(board, "on_turn", lambda: clock.virtual_us > 500_000 and 1 // 0)
        elif fault == "driver":
            patch.delattr(load("drivers.sunmaster.driver"), "DRIVER")
        else:
            patch.setattr(start, "run", raiser(PowerCut()))
            for _ in range(3):
                board.power_on().main(1)
                assert board.wait(100) == 40
        assert board.power_on().main(1) == "reset"
    status = board.power_on().status()
    assert status["rollback"].startswith("version 2.0 failed to start: ")
    assert (sys.path[0], status["on_trial"], status["restart_cause"]) == (
        "/1.0",
        False,
        "a rollback",
    )


def test_a_broken_version_with_none_before_it_says_so_and_leaves_time_for_a_remedy(
    board, monkeypatch, capsys
):
    install(trial_starts=0)
    monkeypatch.setattr(start, "Converter", raiser(ValueError("bad pin")))
    assert board.power_on().main(1) == "REPL"
    assert json.loads(capsys.readouterr().out) == {
        "event": "failed",
        "message": "ValueError: bad pin",
    }
    assert board.wait(60) == 20


def test_emergency_mode_starts_neither_converter_nor_watchdog(board, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rtubridge.start", None)
    assert board.power_on([10, 11]).main(1) == "REPL"
    assert json.loads(capsys.readouterr().out)["event"] == "emergency"
    assert chip.watchdog is None and not chip.wires and chip.levels[PICO["leds"]["mode"]] == 1
    chip.grounded.remove(10)
    assert board.wait(5000) is None
    chip.grounded.clear()
    assert board.wait(5) == 1


@pytest.mark.parametrize("hardware", [PICO, ESP32])
def test_emergency_mode_entered_by_a_soft_reset_feeds_the_watchdog_that_runs_on(board, hardware):
    install(hardware)
    assert board.power_on().main(1, b"\r\3") == "REPL"
    chip.grounded.update((10, 11))
    board.soft_reset()
    assert boot.prepare().emergency and board.wait(5000) is None


@pytest.mark.parametrize("grounded", [(), (10, 11)], ids=["run", "emergency"])
def test_boot_py_lets_go_of_both_buses(board, grounded):
    board.power_on(grounded)
    assert [edge[1:] for edge in chip.edges[:4]] == [(2, 0), (0, 1), (6, 0), (4, 1)]


def assert_touches_no_pin_and_stays_reachable(board, capsys, cause):
    assert board.power_on().main(1) == "REPL"
    said = json.loads(capsys.readouterr().out)
    assert said["event"] == "failed" and cause in said["message"]
    assert not chip.wires and board.wait(900, visited=True) is None


@pytest.fixture
def no_pins(monkeypatch):
    monkeypatch.setattr(machine.Pin, "__init__", raiser(PowerCut("a pin was touched")))


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        ("Generic ESP32 module with ESP32", "rtubridge"),
        ("Generic ESP32S3 module with ESP32S3", "rtubridge-a"),
        ("Raspberry Pi Pico with RP2040", "rtubridge-b"),
    ],
)
def test_a_lost_state_file_never_means_guessed_pins(
    board, monkeypatch, capsys, no_pins, name, folder
):
    monkeypatch.setattr(boot, "_MACHINE", name)
    Path(folder).mkdir()
    assert_touches_no_pin_and_stays_reachable(board, capsys, "the wiring is unknown")


@pytest.mark.parametrize(
    ("hardware", "name"), [(PICO, "TinyPICO with ESP32-PICO-D4"), (ESP32, "Nano with ESP32-S3-FN8")]
)
def test_files_built_for_another_chip_touch_no_pin(
    board, monkeypatch, capsys, no_pins, hardware, name
):
    install(hardware)
    monkeypatch.setattr(boot, "_MACHINE", name)
    assert_touches_no_pin_and_stays_reachable(board, capsys, "not this chip")


@pytest.mark.parametrize(
    ("machine_name", "name"),
    [
        ("Raspberry Pi Pico W with RP2040", "pico-w"),
        ("Raspberry Pi Pico2 with RP2350-RISCV", "pico2"),
        ("Raspberry Pi Pico 2 W with RP2350", "pico2-w"),
    ],
)
def test_a_copy_by_hand_knows_which_pico_it_is_on(board, monkeypatch, machine_name, name):
    monkeypatch.setattr(boot, "_MACHINE", machine_name)
    assert board.power_on().status()["board"] == name
    assert boot.prepare().board.items() <= boards.load(name).items()


def refuse_pin(monkeypatch, refused, error):
    def set_up(pin, number, *mode, **level):
        if number == refused:
            raise error
        plain(pin, number, *mode, **level)

    plain = machine.Pin.__init__
    monkeypatch.setattr(machine.Pin, "__init__", set_up)


@pytest.mark.parametrize(
    ("table", "key"), [("modbus", "de"), ("device_line", "tx"), ("switches", "sw1_2")]
)
def test_a_pin_that_raises_in_the_launcher_rolls_back(board, monkeypatch, table, key):
    install(PICO | {table: PICO[table] | {key: 99}}, previous=release("1.0"), trial_starts=0)
    refuse_pin(monkeypatch, 99, ValueError("invalid pin"))
    assert board.power_on().main(1) == "reset"
    assert f"{table}.{key} cannot be used: invalid pin" in board.power_on().status()["rollback"]


def test_a_pin_that_crashes_an_esp32_rolls_back(board, monkeypatch):
    bad = ESP32 | {"modbus": ESP32["modbus"] | {"de": 16}}
    install(bad, previous=release("1.0", ESP32), trial_starts=0)
    refuse_pin(monkeypatch, 16, PowerCut())
    for end in (PowerCut, PowerCut, PowerCut, machine.Reset):
        with pytest.raises(end):
            board.power_on()
    assert "restarted 3 times" in board.power_on().status()["rollback"]


def test_power_cycles_in_emergency_mode_do_not_use_up_a_trial(board):
    install(ESP32, previous=release("1.0", ESP32), trial_starts=0)
    for _ in range(5):
        board.power_on([10, 11])
    assert board.power_on().status()["on_trial"]
    assert json.loads(STATE.read_text())["trial_starts"] == 1


def test_a_slow_start_that_keeps_importing_is_left_to_finish(board, monkeypatch):
    monkeypatch.setattr(start, "run", raiser(PowerCut()))
    board.power_on().main(1)
    for number in range(5):
        assert board.wait(30) is None
        monkeypatch.setitem(sys.modules, f"slow_{number}", sys)
    assert board.wait(100) == 41


def test_a_start_that_was_too_slow_gets_longer_the_next_time(board, monkeypatch):
    monkeypatch.setattr(start, "run", raiser(PowerCut()))
    for limit_s in (40, 600, 600):
        board.power_on().main(1)
        assert board.wait(1000) == limit_s


def test_a_rollback_puts_back_settings_that_the_older_version_can_read(board):
    install(previous=release("1.0"))
    for name in (SETTINGS, "rtubridge-settings.bak"):
        Path(name).write_text('{"device": [{"unit": 5, "driver": "ups"}], "from_the_future": 1}')
    Path("rtubridge-settings.previous").write_text('{"device": [{"unit": 9, "driver": "ups"}]}')
    board.power_on()
    with pytest.raises(machine.Reset):
        boot.prepare().roll_back("a test")
    assert board.power_on().status()["units"][0]["unit"] == 9


def store_files(served, new=None):
    for name, unit in (("rtubridge-settings.bak", served), (SETTINGS, new or served)):
        Path(name).write_text(json.dumps({"device": [{"unit": unit, "driver": "ups"}]}))


@pytest.mark.parametrize("fault", ["crash", "hang"])
@pytest.mark.parametrize("by_console", [False, True])
def test_settings_that_stop_the_loop_are_not_tried_again(board, fault, by_console):
    def fail():
        if Path("rtubridge-settings.trial").exists():
            turns.append(clock.virtual_us)
        if turns and clock.virtual_us > turns[0] + 500_000:
            board._pass(9_000_000 if fault == "hang" else 1 // 0)

    turns = []
    install(previous=release("1.0"))
    store_files(5, None if by_console else 6)
    request = {"command": "set_settings", "settings": {"device": [{"unit": 6, "driver": "ups"}]}}
    board.on_turn = fail
    assert board.power_on().main(5, (json.dumps(request) + "\n").encode() * by_console) == "reset"
    board.on_turn = lambda: None
    status = board.power_on().status()
    assert "on trial; those from before" in status["settings_problem"] and not status["rollback"]
    assert status["restart_cause"].startswith("the watchdog" if fault == "hang" else "a crash")
    assert status["units"][0]["unit"] == board.power_on().status()["units"][0]["unit"] == 5


def test_an_update_that_has_no_room_for_the_site_rolls_back(board, monkeypatch):
    install(previous=release("1.0"), trial_starts=0)
    store_files(5)
    with monkeypatch.context() as patch:
        patch.setattr(load("loader"), "require_room", raiser(MemoryError()))
        assert board.power_on().main(1) == "reset"
    status = board.power_on().status()
    assert "do not fit in memory" in status["rollback"] and status["units"][0]["unit"] == 5


def test_ctrl_c_gets_in_when_the_console_has_no_room(board, monkeypatch):
    monkeypatch.setattr(load("console.session"), "serve_console", raiser(MemoryError()))
    assert board.power_on().main(1, b"\r\3") == "REPL"


def test_an_esp32s_watchdog_waits_for_a_slow_start_or_save_but_not_in_service(board, monkeypatch):
    def any_timeout(watchdog, timeout):
        rp2s(watchdog, 1)
        watchdog._timeout_us = 1000 * timeout

    rp2s = machine.WDT.__init__
    monkeypatch.setattr(machine.WDT, "__init__", any_timeout)
    install(ESP32)
    for served_s, limit_s in ((1, 60), (6, 8)):
        assert board.power_on().main(served_s) == "serving"
        assert limit_s <= board.wait(100) <= limit_s + 1

    unsent = bytearray(b'{"command": "reset_settings"}\n')

    def ask_late():
        if clock.virtual_us > 6_000_000:
            board.port.incoming += unsent
            unsent.clear()

    board.on_turn = ask_late
    assert board.power_on().main(7) == "serving" and b'"ok":true' in board.port.outgoing
    assert board.wait(100) >= 60
