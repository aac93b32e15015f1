"""Commands that need no board."""

import contextlib
import os
from pathlib import Path
from typing import Annotated

import typer

from rtubridge_host.commands import options
from rtubridge_host.errors import BadInput
from rtubridge_host.log_streams import as_log
from rtubridge_host.virtual import _require_posix

_NEW_PORT = "Without it, a new pseudo-terminal."


def demo(runtime: options.ChosenRuntime = options.Runtime.auto) -> None:
    """Read four simulated devices through converters run here.

    Example: rtubridge demo
    """
    _require_posix()
    from rtubridge_host import demo

    demo.demo(runtime.value)


def run(
    file: options.SettingsFile,
    modbus_port: Annotated[
        str | None, typer.Option(metavar="PORT", help=f"Toward the master. {_NEW_PORT}")
    ] = None,
    device_port: Annotated[
        str | None, typer.Option(metavar="PORT", help=f"Toward the equipment. {_NEW_PORT}")
    ] = None,
    runtime: options.ChosenRuntime = options.Runtime.auto,
    as_json: options.AsJson = False,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep changed settings, and lasting port names, here."),
    ] = None,
    speed: Annotated[float, options.positive_number("Run simulated time faster.", "TIMES")] = 1,
) -> None:
    """Run the firmware on this computer, until Ctrl-C.

    FILE is never written. Settings changed with `config` last until it ends, unless --state
    is given. With --state, FILE is taken up at the first start and whenever it has changed,
    and an adapter that is missing is waited for.

    Example: rtubridge run site.toml --device-port /dev/ttyUSB0
    """
    _require_posix()
    from rtubridge_host import terminal
    from rtubridge_host.settings import check
    from rtubridge_host.virtual import _announce, _flash, scratch
    from rtubridge_host.virtual.board import VirtualBoard

    if modbus_port and os.path.realpath(modbus_port) == os.path.realpath(device_port or "/"):
        raise BadInput(f"the two lines cannot share the port {modbus_port}")
    with as_log():
        scratch.choose_folder()  # first, as driver files are compiled into it
        source = file.read_bytes() if state and file.is_file() else None
        # An unchanged file is not in use, so what has become invalid in it must not stop the site.
        is_unused = state and source is not None and _flash.has_taken_up(state, source)
        board = VirtualBoard(
            {} if is_unused else check.load(file),
            modbus_port,
            device_port,
            runtime.value,
            state=state,
            source=source,
            speed=speed,
            checks_baud=True,
            notify=terminal.warn,
        )
        with contextlib.suppress(KeyboardInterrupt), board:
            _announce.announce(board, file, state if board.keeps_settings else None, as_json)
            board.worker.wait()


def simulate(
    driver: options.Driver,
    port: Annotated[str | None, typer.Option(metavar="PORT", help=f"Where. {_NEW_PORT}")] = None,
    address: Annotated[
        list[str] | None, typer.Option(metavar="N", help="Its own address. Repeat it for several.")
    ] = None,
    dialect: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For jct, rkc (the default) or bisynch. For ups, as q1."),
    ] = None,
    baud: options.Baud = None,
    form: options.LineFormat = None,
    force: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Pin a value or a bit.")
    ] = None,
    speed: Annotated[float, options.positive_number("Run its clock faster.", "TIMES")] = 1,
    as_json: options.AsJson = False,
) -> None:
    """Play the equipment in its own wire protocol, until Ctrl-C.

    Example: rtubridge simulate ups --port /dev/ttyUSB0 --force utility_fail=on
    """
    _require_posix()
    from rtubridge_host import terminal
    from rtubridge_host.registers import maps
    from rtubridge_host.settings import check
    from rtubridge_host.virtual.equipment import Equipment

    driver = maps.known_driver(driver)
    dialect = dialect or ("rkc" if driver == "jct" else None)
    devices = [
        _given(unit=unit, driver=driver, address=each, dialect=dialect)
        for unit, each in enumerate(address or [None], 1)
    ]
    raw = {"device_line": _given(baud=baud, format=form), "device": devices}
    settings = check.checked(raw, "the command")
    equipment = Equipment(settings, port, speed)
    for assignment in force or []:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise BadInput(f"--force takes NAME=VALUE, not {assignment}")
        equipment.force(name, text)
    line = settings["device_line"]
    with contextlib.suppress(KeyboardInterrupt), as_log(), equipment:
        if as_json:
            terminal.print_json({"driver": driver, "port": equipment.path, **line}, one_line=True)
        else:
            where = f"{equipment.path} at {terminal.line_text(line)}"
            terminal.say(f"Simulating {driver} on {where}. Ctrl-C ends it.")
        equipment.worker.wait()


def _given(**values: object) -> dict[str, object]:
    return {key: value for key, value in values.items() if value is not None}
