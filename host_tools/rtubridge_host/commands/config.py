"""`rtubridge config`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtubridge_host.commands import options
from rtubridge_host.errors import BadInput, Failure

if TYPE_CHECKING:
    from rtubridge_host.link import Json, Link
    from rtubridge_host.settings.storing import Held


def init(
    driver: options.Driver,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A new file; else standard output.")
    ] = None,
) -> None:
    """Write a commented settings file that is valid as it stands.

    Example: rtubridge config init sunmaster site.toml
    """
    from rtubridge_host import terminal
    from rtubridge_host.registers.maps import known_driver
    from rtubridge_host.settings.text import template

    text = template(known_driver(driver))
    if not file or str(file) == "-":
        terminal._print_file(text)
        return
    try:
        with open(file, "x", encoding="utf-8") as opened:
            opened.write(text)
    except FileExistsError:
        raise BadInput(f"{file} already exists, and was left as it is") from None
    terminal.say(f"Wrote {file}. Edit it, then: rtubridge config write {file}")


def check(file: options.SettingsFile, as_json: options.AsJson = False) -> None:
    """Report every problem in a settings file. Needs no board.

    Example: rtubridge config check site.toml
    """
    from rtubridge import _without_password
    from rtubridge_host import terminal
    from rtubridge_host._units import label
    from rtubridge_host.settings.check import load

    settings = load(file)
    if as_json:
        terminal.print_json(_without_password(settings))
        return
    units = ", ".join(
        f"{label(each['unit'], each.get('name'))} "
        f"({'simulated ' * each['simulated']}{each['driver']})"
        for each in settings["device"]
    )
    line = settings["modbus"]
    terminal.say(f"{file} is valid: unit {units} at {terminal.line_text(line)}.")


def show(
    port: options.Port = None, timeout: options.Timeout = None, as_json: options.AsJson = False
) -> None:
    """Print the board's settings as a file that writes back the same.

    Example: rtubridge config show > site.toml
    """
    from rtubridge_host import terminal
    from rtubridge_host.link import Link
    from rtubridge_host.settings import storing
    from rtubridge_host.settings.text import render

    with Link(port, timeout) as link:
        held = storing.fetch(link)
        problem = link.ask("status")["settings_problem"]
    if problem:
        terminal.warn(f"warning: {problem}.")
    if as_json:
        terminal.print_json(held.stored)
    else:
        terminal._print_file(render(held.stored, held.left_out))


def write(
    file: options.SettingsFile,
    port: options.Port = None,
    timeout: options.Timeout = None,
    as_json: options.AsJson = False,
) -> None:
    """Store a settings file on the board, and show what changed.

    Example: rtubridge config write site.toml
    """
    from rtubridge_host.link import Link
    from rtubridge_host.settings import storing
    from rtubridge_host.settings.check import _load_for_board

    new = _load_for_board(file, port, timeout)
    with Link(port, timeout) as link:
        _store(link, storing.fetch(link), new, as_json)


def set_keys(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY VALUE [KEY VALUE]...",
            help="As modbus.baud, device.address or device[2].unit. `default` removes a key.",
        ),
    ],
    unit: Annotated[
        str | None,
        typer.Option(metavar="UNIT", help="The number or name of the device in `device.KEY`."),
    ] = None,
    port: options.Port = None,
    timeout: options.Timeout = None,
    as_json: options.AsJson = False,
) -> None:
    """Change single settings on the board.

    Example: rtubridge config set modbus.baud 19200
    """
    from rtubridge_host._assignments import pairs
    from rtubridge_host.link import Link
    from rtubridge_host.settings import _network, storing
    from rtubridge_host.settings.edit import edited

    _network.check_quoting(words)
    changes = pairs(words, any_unit=False)
    with Link(port, timeout) as link, link._alone():
        old = storing.fetch(link)
        new = edited(old.stored, changes, unit, old.left_out)
        _store(link, old, new, as_json)


def reset(
    yes: options.Yes = False,
    port: options.Port = None,
    timeout: options.Timeout = None,
    as_json: options.AsJson = False,
) -> None:
    """Restore factory settings: unit 64 at 9600 8N1, same driver.

    It asks first only at a terminal, and always prints the values that it replaced.

    Example: rtubridge config reset --yes
    """
    from rtubridge_host import terminal
    from rtubridge_host.link import Link
    from rtubridge_host.settings import storing

    with Link(port, timeout) as link:
        old = storing.fetch(link)
        if not yes and sys.stdin.isatty() and not terminal.confirm("Replace the board's settings?"):
            raise Failure("nothing was changed")
        _store(link, old, {}, as_json)


def _store(link: "Link", before: "Held", sent: "Json", as_json: bool) -> None:
    """Says what changed. With nothing `sent`, the board takes its factory settings."""
    from rtubridge_host import terminal
    from rtubridge_host._units import ranges
    from rtubridge_host.settings import _network, edit, storing

    status = link.ask("status")
    was_forced, is_kept = _forced(status), status.get("keeps_settings", True)
    after = storing.store(link, before, sent)
    old, new = before.stored, after.stored
    changes = edit.differences(old, new) + _network.password_change(old, sent)
    for part, reason in after.left_out:
        terminal.warn(f"warning: {part} is still stored, but left out: {reason}.")
    if as_json:
        terminal.print_json({"changes": changes, "settings": new, "saved": is_kept})
        return
    for change in changes:
        terminal.say(edit.worded(change, old, new))
    if not changes and before.in_use == after.in_use:
        terminal.say("Nothing changed.")
    elif is_kept:
        terminal.say("Saved, and in use.")
    else:
        terminal.say(
            "In use until `rtubridge run` ends. To keep changes, start it with --state DIR, "
            "in a folder that it can write."
        )
    status = storing.status_afterwards(link) or {"units": []}
    if released := (was_forced - _forced(status)) & {each["unit"] for each in status["units"]}:
        terminal.say(f"Unit {ranges(released)} started afresh, so what was forced is released.")
    if old.get("tcp") != new.get("tcp"):
        for line in _network.where_it_listens(status):
            terminal.say(line)


def _forced(status: "Json") -> set[int]:
    return {
        each["unit"]
        for each in status["units"]
        if each["forced"] or (each["simulated"] and each["state"] == "offline")
    }
