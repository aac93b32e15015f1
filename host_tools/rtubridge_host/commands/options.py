"""Arguments that several commands share."""

import math
from collections import Counter
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer
from typer._click import Context
from typer.core import TyperCommand, TyperOption

from rtubridge import is_line_format
from rtubridge_host.log_streams import as_log


def _positive(value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and 0 < value <= 1e6):
        raise typer.BadParameter("takes a number above 0, up to a million")
    return value


def _line_format(value: str | None) -> str | None:
    if value is not None and not is_line_format(value.upper()):
        raise typer.BadParameter("takes data bits 5-8, N, E or O, and stop bits 1-2, as 8N1")
    return value and value.upper()


def positive_number(about: str, metavar: str = "SECONDS") -> object:
    return typer.Option(metavar=metavar, callback=_positive, help=about)


def warn_of_repeats(command: TyperCommand, ctx: Context, words: list[str]) -> None:
    """Of an option that takes one value, the parser keeps the last and says nothing."""
    values, _, given = command.make_parser(ctx).parse_args(list(words))
    for option, times in Counter(given).items():
        if (
            times > 1
            and isinstance(option, TyperOption)
            and not (option.multiple or option.is_flag)
        ):
            from rtubridge_host import terminal

            with as_log():
                terminal.warn(
                    f"warning: {max(option.opts, key=len)} is given {times} times, but takes one "
                    f"value. Only the last is used: {values[option.name]}"
                )


class Runtime(str, Enum):
    auto = "auto"
    micropython = "micropython"
    cpython = "cpython"


Port = Annotated[
    str | None,
    typer.Option(
        "--port",
        envvar="RTUBRIDGE_PORT",
        metavar="PORT",
        help="The board's console: a path or a pyserial URL. Not needed with just one board.",
    ),
]
Timeout = Annotated[float | None, positive_number("How long to wait for an answer.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
Driver = Annotated[
    str, typer.Argument(metavar="DRIVER", help="sunmaster, jct, ups, cl36, or a plug-in's.")
]
_UNITS_HELP = "A unit's number or name, a range as 1-32, a list as 1,5, or all."
Units = Annotated[str, typer.Argument(metavar="UNIT", help=_UNITS_HELP)]
AnyUnits = Annotated[str | None, typer.Argument(metavar="[UNIT]", help=_UNITS_HELP)]
Unit = Annotated[int, typer.Argument(min=1, max=247, metavar="UNIT", help="A Modbus address.")]
AnyUnit = Annotated[
    int | None, typer.Argument(min=1, max=247, metavar="[UNIT]", help="One unit; else all.")
]
SettingsFile = Annotated[Path, typer.Argument(metavar="FILE", help="A settings file.")]
Baud = Annotated[int | None, typer.Option(min=300, max=230400, metavar="RATE", help="Baud rate.")]
LineFormat = Annotated[
    str | None,
    typer.Option(
        "--format", metavar="8N1", callback=_line_format, help="Data bits, parity, stop bits."
    ),
]
ChosenRuntime = Annotated[Runtime, typer.Option(help="What runs the firmware.")]
# For a command whose value may be negative.
NEGATIVE_NUMBERS = {"ignore_unknown_options": True}
