"""Commands that read, write, force and list named values."""

import contextlib
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtubridge_host.commands import options
from rtubridge_host.commands._map import MapFormat as MapFormat
from rtubridge_host.commands._map import show_map as show_map
from rtubridge_host.errors import BadInput, Failure

if TYPE_CHECKING:
    from rtubridge_host.api import Board, Written
    from rtubridge_host.link import Json

ModbusPort = Annotated[
    str | None,
    typer.Option(
        metavar="PORT", help="Be a Modbus master on this RS-485 adapter, or at tcp://HOST:502."
    ),
]
NamedDriver = Annotated[
    str | None,
    typer.Option(
        "--driver", metavar="NAME", help="With --modbus-port: for a unit that is not ours."
    ),
]
_Config = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="With --modbus-port: the site's settings, for names and summaries."
    ),
]


class _Framing(str, Enum):
    rtu = "rtu"
    ascii = "ascii"


_ChosenFraming = Annotated[_Framing | None, typer.Option(help="With --modbus-port: the framing.")]
_MorePairs = Annotated[
    list[str] | None, typer.Argument(metavar="[NAME=VALUE]...", help="More values.")
]


def read(
    unit: options.AnyUnits = None,
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...",
            help="Only these values or bits. A register's number does too, as 35031, 5030, "
            "0x13A6 or input:5030, and so does a range of them.",
        ),
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Add SunSpec, the status block and what is unavailable.")
    ] = False,
    port: options.Port = None,
    modbus_port: ModbusPort = None,
    baud: options.Baud = None,
    form: options.LineFormat = None,
    driver: NamedDriver = None,
    timeout: options.Timeout = None,
    as_json: options.AsJson = False,
    raw: Annotated[bool, typer.Option("--raw", help="Show registers as plain numbers.")] = False,
    config: _Config = None,
    framing: _ChosenFraming = None,
) -> None:
    """Show values with their units, and bits and codes in words.

    Example: rtubridge read 1-32 pac status
    """
    from rtubridge_host import terminal
    from rtubridge_host.commands import _readings

    with _board(port, modbus_port, baud, form, driver, timeout, config, framing) as board:
        readings, is_named = _readings.fetch(board, unit, names or [], everything, raw)
    if as_json:
        terminal.print_json({"units": [reading.as_json() for reading in readings]})
    else:
        _readings.show(readings, is_named, everything)
    if not any(reading.values for reading in readings):
        raise Failure("there are no values, as the device is not answering. See `rtubridge diag`.")
    if is_named:
        _readings.fail_if_all_refused(readings)


def write(
    unit: options.Units,
    name: Annotated[
        str,
        typer.Argument(metavar="NAME", help="A name or number that `map` lists, or NAME=VALUE."),
    ],
    value: Annotated[
        str | None,
        typer.Argument(metavar="VALUE", help="A number, with or without a unit, or a code's name."),
    ] = None,
    yes: options.Yes = False,
    port: options.Port = None,
    modbus_port: ModbusPort = None,
    baud: options.Baud = None,
    form: options.LineFormat = None,
    driver: NamedDriver = None,
    timeout: options.Timeout = None,
    as_json: options.AsJson = False,
    more: _MorePairs = None,
    config: _Config = None,
    framing: _ChosenFraming = None,
) -> None:
    """Write values. Asks before it changes real equipment.

    Example: rtubridge write 21 limit_percent=80 limit_switch=enable
    """
    from rtubridge_host import _units, terminal

    given = _given(name, value, more)
    with _board(port, modbus_port, baud, form, driver, timeout, config, framing) as board:
        chosen = {each["unit"]: each for each in board.units(unit)}
        done = board.write(unit, given, confirm=lambda ask: yes or terminal.confirm(ask))
        kept = _kept_otherwise(board, done, chosen)
    if as_json:
        writes = [vars(each) for each in done]
        is_one = len(given) == 1 and _is_one(unit, list(chosen.values()))
        terminal.print_json(writes[0] if is_one else {"writes": writes})
        for (number, key), text in kept.items():
            terminal.warn(f"Unit {number} took the write, but {key} now reads {text}.")
    else:
        for each in done:
            label = _units.label(each.unit, chosen[each.unit].get("name"))
            marked = " (SIMULATED)" if each.simulated else ""
            other = kept.get((each.unit, each.name))
            outcome = (
                f"was sent {each.text}, and now reads {other}" if other else f"is now {each.text}"
            )
            terminal.say(f"Unit {label}{marked}: {each.name} {outcome}.")
    for number in dict.fromkeys(each.unit for each in done if chosen[each.unit]["forced"]):
        terminal.warn(f"Unit {number} has forced values, which hide what is written to them.")


def force(
    unit: options.Units,
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="A value, a bit by name or as S07, or NAME=VALUE."),
    ] = None,
    value: Annotated[
        str | None, typer.Argument(metavar="[VALUE]", help="A number, a code's name, on or off.")
    ] = None,
    release: Annotated[
        bool, typer.Option("--release", help="Let the named values go, or else all.")
    ] = False,
    offline: Annotated[
        bool | None, typer.Option("--offline/--online", help="Stop answering, or start again.")
    ] = None,
    port: options.Port = None,
    timeout: options.Timeout = None,
    as_json: options.AsJson = False,
    more: _MorePairs = None,
) -> None:
    """Pin a value, bit or alarm of a simulated device.

    Example: rtubridge force 3 utility_fail=on battery_charge=15
    """
    from rtubridge_host import api, terminal
    from rtubridge_host.registers.access import unit_title

    words = [each for each in (name, value, *(more or [])) if each is not None]
    has_value = len(words) > 1 or "=" in (name or "")
    is_assigned = any("=" in each for each in words)
    if [is_assigned if release else has_value, release, offline is not None].count(True) != 1 or (
        words and offline is not None
    ):
        raise BadInput("give one of: NAME VALUE, NAME --release, --release, --offline, --online")
    given = _given(name, value, more) if name is not None and not release else {}
    with api.connect(port, timeout) as board:
        if given:
            board.force(unit, given)
        elif release:
            board.release(unit, *words)
        else:
            (board.offline if offline else board.online)(unit)
        chosen = board._forcible(unit, [(each, None) for each in given or words])
    if as_json:
        terminal.print_json(chosen[0] if _is_one(unit, chosen) else {"units": chosen})
        return
    done = [f"{key} is forced to {text}" for key, text in given.items()]
    done += [f"{key} is released" for key in words if release]
    for each in chosen:
        terminal.say(". ".join(filter(None, (unit_title(each), ", ".join(done)))) + ".")


def _board(
    port: str | None,
    modbus_port: str | None,
    baud: int | None,
    form: str | None,
    driver: str | None,
    timeout_s: float | None,
    config: Path | None,
    framing: _Framing | None,
) -> "Board":
    from rtubridge_host import api

    if modbus_port:
        return api.connect_modbus(
            modbus_port,
            baud,
            form,
            framing=framing.value if framing else None,
            driver=driver,
            settings=config,
            timeout_s=timeout_s,
        )
    if baud or form or framing or driver or config:
        raise BadInput("--baud, --format, --framing, --driver and --config go with --modbus-port")
    return api.connect(port, timeout_s)


def _kept_otherwise(
    board: "Board", done: "list[Written]", units: "dict[int, Json]"
) -> dict[tuple[int, str], str]:
    """What each value reads that its device has clamped or rounded, by unit and name."""
    from rtubridge_host.registers import maps

    kept: dict[tuple[int, str], str] = {}
    if any(maps.find(units[each.unit]["driver"], each.name).field.setting for each in done):
        return kept  # the line has changed
    for each in (each for each in done if not each.simulated):
        with contextlib.suppress(Failure):  # it may be write-only, and the write is done anyway
            now = board.readings(each.unit, each.name)[0].values.get(each.name)
            if now and now.raw not in (None, each.raw):
                kept[each.unit, each.name] = now.text
    return kept


def _given(name: str, value: str | None, more: list[str] | None) -> dict[str, str]:
    from rtubridge_host._assignments import pairs

    given: dict[str, str] = {}
    for key, text in pairs([name, *([] if value is None else [value]), *(more or [])]):
        if key.lower() in map(str.lower, given):
            raise BadInput(f"{key} is given twice")
        given[key] = text
    return given


def _is_one(typed: str, chosen: "list[Json]") -> bool:
    """The shape of the JSON follows what was typed, and not how many units a range found."""
    from rtubridge_host import _units

    return _units.is_one(typed, {each["unit"]: each.get("name") for each in chosen})
