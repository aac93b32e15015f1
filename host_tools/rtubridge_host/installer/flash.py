"""`rtubridge flash` from start to end: look at the board, install, and see it serve."""

import re
import time

from rtubridge import VERSION, recovery, store
from rtubridge._net import options as network
from rtubridge.settings import installed_drivers
from rtubridge_host import ports, terminal
from rtubridge_host._declared import carried
from rtubridge_host.errors import BadInput, Failure
from rtubridge_host.installer import _hazards, boards, remote, update
from rtubridge_host.installer.build import _MPY_VERSION, _check_compiler, build
from rtubridge_host.link import DEFAULT_TIMEOUT_S, Emergency, Json, Link, NotStarted
from rtubridge_host.settings import storing
from rtubridge_host.settings.check import BadSettings

OLDEST_MICROPYTHON = (1, 24)  # before it, the RP2's UART says "sent" a character early
_START_TIMEOUTS = 6
_PICO_LED = 25


def flash(
    port: str | None, board: Json | None, settings: Json | None, timeout_s: float | None
) -> None:
    _check_compiler()  # before the board is taken off its lines
    url = port or ports.find_board()
    timeout_s = timeout_s or DEFAULT_TIMEOUT_S
    with remote.connect(url, timeout_s) as repl:
        interpreter = repl.interpreter()
        check_interpreter(interpreter)
        repl.prepare()
        active = update.read_state(repl).get("active", {})
        installed = active.get("board")
        carried.keep(repl.walk(f"{active.get('path') or ''}/rtubridge/drivers"), repl.read)
        board = choose_board(interpreter, board or installed)
        _check_pins(repl, interpreter, board)
        stored = update.read_json(repl, store.FILE) or update.read_json(repl, store.BACKUP)
        if not settings:
            _check_drivers(stored)
        elif unfit := network.unfit(settings, board["chip"]):
            raise BadInput(unfit)
        else:
            network.keep_password(settings, stored)
        built = build(board)
        terminal.say(f"Installing rtubridge {VERSION} for board {board['name']} on {url}")
        with terminal.progress_bar() as bar:
            task = bar.add_task("Copying", total=sum(map(len, built._slot_files().values())))
            set_aside = update.install(repl, built, settings, lambda size: bar.advance(task, size))
    for name in set_aside:
        terminal.say(f"The board had a start-up file of its own. It is kept as {name}.")
    try:
        status = _await_serving(port, timeout_s, settings)
    except Emergency:
        terminal.say("Installed and verified. Set SW1 to Run, and the converter starts.")
        return
    units = ", ".join(f"{unit['unit']} ({unit['driver']})" for unit in status["units"]) or "none"
    line = terminal.line_text(status["modbus"])
    if status["settings_problem"] and settings:
        raise Failure(
            f"installed, but the settings are not in use as given: {status['settings_problem']}.",
            f"The board serves unit {units} at {line}.",
        )
    if status["settings_problem"]:
        terminal.say(f"Settings: {status['settings_problem']}.")
    if status["mode"] == "configuration":
        terminal.say(f"Installed. Set SW1 to Run, and it serves unit {units} at {line}.")
    else:
        terminal.say(f"Installed, and serving unit {units} at {line}.")


def check_interpreter(interpreter: remote.Interpreter) -> None:
    version = ".".join(map(str, interpreter.version))
    if interpreter.version < OLDEST_MICROPYTHON:
        raise Failure(
            f"the board's MicroPython {version} is too old. Install "
            f"{'.'.join(map(str, OLDEST_MICROPYTHON))} or later from micropython.org."
        )
    if interpreter.mpy_version != _MPY_VERSION:
        raise Failure(
            f"MicroPython {version} is too new for rtubridge {VERSION}. Upgrade rtubridge."
        )


def choose_board(interpreter: remote.Interpreter, wanted: Json | None) -> Json:
    chip = _chip(interpreter.machine)
    if chip not in boards.CHIPS:
        known = ", ".join(boards.CHIPS)
        raise Failure(f"{interpreter.machine} is not supported. The chip must be one of {known}.")
    if interpreter.arch not in boards.CHIPS[chip].architectures:
        raise Failure(
            f"this MicroPython for {interpreter.machine} is not supported, as it lacks viper. "
            "Install a stock image from micropython.org."
        )
    board = wanted or boards.load(boards.CHIPS[chip].default_board)
    if board["chip"] != chip:
        raise BadInput(
            f"board {board['name']} is for an {board['chip']}, and this is an {chip}. "
            f"Try --board {boards.CHIPS[chip].default_board}."
        )
    if " W with " in interpreter.machine:
        board = _with_radio(board)
    return board | {"arch": interpreter.arch}  # an RP2350 runs either of two


def _chip(machine: str) -> str:
    """Images name the package too, as ESP32-PICO-D4 or ESP32-S3-FN8."""
    name = machine.rpartition(" with ")[2].lower().replace("-", "")
    found = re.match(r"rp2040|rp2350|esp32([chps]\d)?", name)
    return found[0] if found else name


def _with_radio(board: Json) -> Json:
    """A Pico's wiring as it works on a Pico W, where the LED has moved from GP25 to the radio."""
    board = board | {"radio": True}
    if board.get("leds", {}).get("mode") == _PICO_LED:
        board["leds"] = board["leds"] | {"mode": _hazards.RADIO_LED}
        board["name"] += "-w" * (board["name"] in ("pico", "pico2"))
    return board


def _check_pins(repl: remote.Remote, interpreter: remote.Interpreter, board: Json) -> None:
    """What only the board itself can tell: its package and its image."""
    used = list(_hazards.pins(board))
    lacking = repl._lacking([pin for _, _, pin in used])
    problems = []
    for table, key, pin in used:
        reason = _hazards.refusal(board, table, key, pin, interpreter.machine)
        if reason or pin in lacking:
            reason = reason or "this MicroPython image does not offer it"
            problems.append(f"{table}.{key} = {pin} is not possible, as {reason}.")
    if problems:
        raise BadSettings(f"board {board['name']} does not suit {interpreter.machine}:", *problems)


def _check_drivers(stored: Json) -> None:
    devices = stored.get("device")
    for device in devices if isinstance(devices, list) else []:
        driver = device.get("driver") if isinstance(device, dict) else None
        if driver and driver not in (*installed_drivers(), "summary"):
            raise BadInput(
                f"the board's settings use the driver {driver}, which this install lacks. "
                "Add it with --plugin, or give other settings with --config."
            )


def _await_serving(port: str | None, timeout_s: float, settings: Json | None) -> Json:
    give_up = time.monotonic() + _START_TIMEOUTS * timeout_s
    time.sleep(0.5)  # for the old USB port to go
    with Link(port, timeout_s) as link:
        while time.monotonic() < give_up:
            try:
                status = link.ask("status")
            except (Emergency, NotStarted):
                raise
            except Failure:
                time.sleep(0.5)
                continue
            if status["rollback"]:
                raise Failure(f"{status['rollback']}. The board went back to {status['version']}.")
            if not status["on_trial"] and not status.get("settings_on_trial"):
                if settings and _was_cut_short(status):
                    _try_again(link, settings)
                    return storing.status_afterwards(link) or status
                return status
            time.sleep(0.5)
    raise Failure(
        "installed, but the converter has not been seen to start. If it cannot, the board goes "
        "back to the previous version by itself. See `rtubridge status`."
    )


def _was_cut_short(status: Json) -> bool:
    """Whether the settings' trial ended through no fault of theirs: a port can reset an ESP32."""
    was_interrupted = (status["settings_problem"] or "").startswith(recovery.INTERRUPTED)
    return was_interrupted and status["restart_cause"] in ("power on", "a reset")


def _try_again(link: Link, settings: Json) -> None:
    try:
        storing.store(link, storing.fetch(link), settings)
    except Failure as failure:
        raise Failure(f"installed, but {failure.args[0]}", *failure.args[1:]) from None
