"""The `rtubridge` command."""

import io
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from rtubridge import VERSION
from rtubridge_host._usage import commands, completion
from rtubridge_host.commands import (
    _driver,
    _play,
    _selftest,
    config,
    diagnose,
    energy,
    install,
    local,
    values,
)
from rtubridge_host.commands.options import NEGATIVE_NUMBERS
from rtubridge_host.errors import Failure

_MOST_DETAILS = 100


def _group(about: str) -> typer.Typer:
    # Plain help, as Rich's takes longer to import than all the rest.
    return typer.Typer(
        help=about,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        add_completion=False,
        no_args_is_help=True,
        context_settings={"help_option_names": ["--help", "-h"]},
    )


app = _group(
    "Flash, configure and diagnose an rtubridge Modbus converter.\n\n"
    "Exit status: 0 done, 1 failed, 2 bad usage or bad settings.\n\nExample: rtubridge demo"
)
_config = _group("Create, check and change settings.\n\nExample: rtubridge config init ups")

app.command()(local.demo)
app.command()(local.run)
app.command()(local.simulate)
app.command()(install.flash)
app.command()(install.dist)
app.command()(diagnose.status)
app.command()(values.read)
app.command(context_settings=NEGATIVE_NUMBERS)(values.write)
app.command(context_settings=NEGATIVE_NUMBERS)(values.force)
app.command()(_play.play)
app.command()(diagnose.monitor)
app.command()(diagnose.diag)
app.command()(diagnose.capture)
app.command()(diagnose.scan)
app.command()(_selftest.selftest)
app.command("map")(values.show_map)
app.add_typer(_config, name="config")
_config.command()(config.init)
_config.command()(config.check)
_config.command()(config.show)
_config.command()(config.write)
_config.command("set", context_settings=NEGATIVE_NUMBERS)(config.set_keys)
_config.command()(config.reset)
_drivers = _group("Add a device with a TOML file.\n\nExample: rtubridge driver init meter")
app.add_typer(_drivers, name="driver")
_drivers.command()(_driver.init)
_drivers.command()(_driver.check)
_drivers.command("import")(_driver.import_table)
_drivers.command()(_driver.get)
_energy = _group("Put a wrong energy total right.\n\nExample: rtubridge energy reset 17")
app.add_typer(_energy, name="energy")
_energy.command()(energy.reset)
app.command()(completion.completion)


def _print_version(wanted: bool) -> None:
    if wanted:
        print("rtubridge", VERSION)
        raise typer.Exit


@app.callback()
def _before_any_command(
    context: typer.Context,
    plugin: Annotated[
        list[Path] | None,
        typer.Option(envvar="RTUBRIDGE_PLUGINS", metavar="FOLDER", help="Add a folder of drivers."),
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    for folder in plugin or []:
        from rtubridge_host import sources

        if context.invoked_subcommand not in ("driver", "run") or sources.has_drivers(folder):
            sources.add_plugin(folder)
        elif context.invoked_subcommand == "run":  # `driver` writes a plug-in's first file
            from rtubridge_host.terminal import warn

            warn(f"warning: {folder} is not a plug-in, so its drivers are missing.")


def run(arguments: list[str]) -> int:
    """Runs one command, and returns its exit status."""
    commands.adopt(app)
    completion.prepare()
    try:
        app(arguments, prog_name="rtubridge")
    except SystemExit as end:
        return int(end.code or 0)
    except Failure as failure:
        _complain(*failure.args)
        return failure.exit_status
    except Exception as error:
        if os.environ.get("RTUBRIDGE_DEBUG"):
            raise
        if isinstance(error, OSError):
            _complain(f"{error.filename or 'the system'}: {error.strerror or error}")
        else:
            _complain(f"unexpected {error!r}. Please report it; RTUBRIDGE_DEBUG=1 shows where.")
        return 1
    return 0


def main() -> NoReturn:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        # nohup's choice is respected. A shell also ignores SIGINT for any background job.
        number = getattr(signal, name, None)
        if number and (name == "SIGINT" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has Ω
    sys.exit(run(sys.argv[1:]))


def _complain(heading: str, *details: str) -> None:
    from rtubridge_host.terminal import warn

    warn(f"error: {heading}")
    for detail in details[:_MOST_DETAILS]:
        warn(f"  {detail}")
    if left_out := details[_MOST_DETAILS:]:
        warn(f"  and {len(left_out)} more")
