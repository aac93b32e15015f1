"""Commands that show how the board and its two lines are doing."""

import contextlib
import re
import time
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from rtubridge import VERSION
from rtubridge_host.commands import options
from rtubridge_host.errors import BadInput, Failure

_COLLECT_EVERY_S = 0.05
_DEVICE_COLUMNS = {
    "polls": "Good\npolls",
    "timeouts": "Timeouts",
    "checksum_errors": "Bad\nsums",
    "bad_frames": "Bad\nframes",
    "overruns": "Too\nlong",
    "driver_faults": "Driver\nfaults",
    "failed_writes": "Failed\nwrites",
}
_MODBUS_COLUMNS = {
    "requests": "Modbus requests",
    "exceptions_sent": "Exceptions",
    "unanswered": "Unanswered",
}


def status(
    port: options.Port = None, timeout: options.Timeout = None, as_json: options.AsJson = False
) -> None:
    """Show the version, mode, last restart and each unit's state.

    Example: rtubridge status --port /dev/ttyACM0
    """
    from rtubridge_host import _network_report, terminal
    from rtubridge_host.link import Link
    from rtubridge_host.registers.access import age_text, state_text

    with Link(port, timeout) as link:
        found = link.ask("status")
    if as_json:
        terminal.print_json(found)
        return
    differs = f"This program is {VERSION}; `rtubridge flash` brings the board to the same."
    facts = {
        "Firmware": f"rtubridge {found['version']} on {found['board']} ({found['runtime']})",
        "Mode": found["mode"],
        "Up": f"{timedelta(seconds=found['uptime_s'])}, since {found['restart_cause']}",
        "Modbus line": terminal.line_text(found["modbus"]),
        "Device line": terminal.line_text(found["device_line"]),
        **_network_report.facts(found),
        "Rolled back": found["rollback"],
        "Settings": found["settings_problem"],
        "Version": found["version"] != VERSION and differs,
    }
    terminal.print_table(("", ""), [row for row in facts.items() if row[1]])
    terminal.say()
    rows = [
        (unit["unit"], unit["driver"], state_text(unit), age_text(unit), unit["fault"] or "-")
        for unit in found["units"]
    ]
    _print_units(found, (">Unit", "Driver", "State", ">Data age", "Last driver fault"), rows)


def diag(
    clear: Annotated[bool, typer.Option("--clear", help="Then set the counters to 0.")] = False,
    port: options.Port = None,
    timeout: options.Timeout = None,
    as_json: options.AsJson = False,
) -> None:
    """Show the error counters, and what they suggest.

    Example: rtubridge diag --clear
    """
    from rtubridge_host import _network_report, terminal
    from rtubridge_host.diagnosis.explain import explain
    from rtubridge_host.link import Link

    with Link(port, timeout) as link:
        board = link.ask("status")
        counts = link.ask("diag", clear=clear)
    findings = explain(board, counts)
    if as_json:
        terminal.print_json(counts | {"findings": findings})
        return
    lines = counts["modbus"], counts["device_line"]
    names = sorted({name for line in lines for name in line} - {"last_other_unit"})
    rows = [[name.replace("_", " "), *(_count(line, name) for line in lines)] for name in names]
    terminal.print_table(("Counter", ">Modbus line", ">Device line"), rows)
    terminal.say()
    if network := _network_report.counter_rows(counts):
        terminal.print_table(("Counter", ">Network"), network)
        terminal.say()
    for columns in _DEVICE_COLUMNS, _MODBUS_COLUMNS:
        rows = [[unit["unit"], *(unit[name] for name in columns)] for unit in counts["units"]]
        _print_units(board, [">" + heading for heading in ("Unit", *columns.values())], rows)
        terminal.say()
    for unit in counts["units"]:
        if unit.get("dialect"):
            terminal.say(f"Unit {unit['unit']} speaks the dialect {unit['dialect']}.")
    for finding in findings + ["The counters are now cleared."] * clear:
        terminal.say(finding)


def monitor(
    unit: options.AnyUnits = None,
    interval: Annotated[float, options.positive_number("Between samples.")] = 1,
    count: Annotated[int | None, typer.Option(min=1, help="End after this many samples.")] = None,
    port: options.Port = None,
    timeout: options.Timeout = None,
    as_csv: options.AsCsv = False,
    as_json: options.AsJson = False,
) -> None:
    """Watch a live dashboard, or log its values, until Ctrl-C.

    Example: rtubridge monitor --csv --interval 60 >> log.csv
    """
    from rtubridge_host.diagnosis import _watch, monitor
    from rtubridge_host.link import Link

    if as_csv and as_json:
        raise BadInput("give either --csv or --json")
    with contextlib.suppress(KeyboardInterrupt), Link(port, timeout) as link:
        if as_json or as_csv:
            log = _watch.log_json if as_json else _watch.log_csv
            log(monitor.samples(link, unit, interval, count))
        else:
            _watch.show(link, unit, interval, count)


def capture(
    listen_only: Annotated[
        bool, typer.Option("--listen-only", help="Send nothing on the device line; record it.")
    ] = False,
    baud: options.Baud = None,
    form: options.LineFormat = None,
    pcap: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also save a new file for Wireshark.")
    ] = None,
    seconds: Annotated[float | None, options.positive_number("End after this long.")] = None,
    port: options.Port = None,
    timeout: options.Timeout = None,
    as_json: options.AsJson = False,
    line: Annotated[
        str | None, typer.Option("--line", metavar="LINE", help="Only modbus, device or tcp.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="Only these units' traffic.")
    ] = None,
    no_hex: Annotated[bool, typer.Option("--no-hex", help="Leave out the bytes.")] = False,
) -> None:
    """Show the traffic of both lines, decoded, until Ctrl-C.

    Example: rtubridge capture --listen-only --baud 9600 --format 7E1 --pcap jct.pcap
    """
    from rtubridge_host import terminal
    from rtubridge_host.diagnosis import pcap as pcap_file
    from rtubridge_host.diagnosis._sieve import LINES, Sieve
    from rtubridge_host.diagnosis.traffic import Traffic
    from rtubridge_host.link import Link

    if (baud or form) and not listen_only:
        raise BadInput("--baud and --format go with --listen-only")
    if line and line.lower() not in LINES:
        raise BadInput(f"--line is one of {', '.join(LINES)}, not {line}")
    if pcap and pcap.is_file() and pcap.stat().st_size:
        raise BadInput(f"{pcap} already exists, and was left as it is")
    given = {"listen_only": listen_only, "baud": baud, "format": form}
    with Link(port, timeout) as link, contextlib.ExitStack() as stack:
        sieve = Sieve(link.ask("get_settings")["settings"], line, unit)
        file = stack.enter_context(open(pcap, "wb")) if pcap else None
        if file:
            pcap_file.write_header(file)
        traffic = stack.enter_context(Traffic(link, {k: v for k, v in given.items() if v}))
        terminal.warn(
            "Listening; real devices are offline meanwhile." if listen_only else "Capturing."
        )
        end = time.monotonic() + (seconds or float("inf"))
        with contextlib.suppress(KeyboardInterrupt):
            while time.monotonic() < end:
                time.sleep(_COLLECT_EVERY_S)
                for event in sieve.sift(traffic.collect()):
                    if file:
                        pcap_file.write_event(file, event)
                    if as_json:
                        terminal.print_json(event.as_json(), one_line=True)
                    else:
                        terminal.say(event.as_line(with_hex=not no_hex))


def scan(
    driver: Annotated[
        str | None, typer.Option("--driver", metavar="NAME", help="Try only this protocol.")
    ] = None,
    jct: Annotated[bool, typer.Option("--jct", help="Also try the JCT dialects.")] = False,
    baud: options.Baud = None,
    form: options.LineFormat = None,
    addresses: Annotated[
        str | None, typer.Option(metavar="LIST", help="Try these, as 1-10,20 or 0x0110-0x0112.")
    ] = None,
    port: options.Port = None,
    timeout: options.Timeout = None,
    as_json: options.AsJson = False,
) -> None:
    """Find what is on the device line, and print settings for it.

    Example: rtubridge scan > found.toml
    """
    from rtubridge_host import terminal
    from rtubridge_host.diagnosis import _hooks, scan
    from rtubridge_host.link import Link
    from rtubridge_host.settings import check, text

    drivers = [driver.lower()] if driver else [*_hooks.usually_scanned(), *["jct"] * jct]
    if drivers[0] not in _hooks.having("probes"):
        raise BadInput(f"scan knows {', '.join(_hooks.having('probes'))}, not {driver}")
    attempts = scan.plan(drivers, baud, form, _numbers(addresses) if addresses else None)
    finding = scan.Finding()
    with Link(port, timeout) as link:
        present = link.ask("get_settings")["settings"]
        share = 0.0
        # Ctrl-C ends the search, and keeps what it has found.
        with contextlib.suppress(KeyboardInterrupt), terminal.progress_bar() as bar:
            task = bar.add_task("")
            for what, done, total in scan.scan(link, attempts, finding):
                share = done / total
                bar.update(task, description=f"{what:<34}", completed=done, total=total)
    stopped = f"stopped at {int(100 * share)} %" if share < 1 else ""
    if not finding.attempt and stopped and not finding.unidentified:
        raise Failure(f"the scan was {stopped}, with nothing found so far. The rest was not tried.")
    if not finding.attempt:
        more = [f"The scan was {stopped}, so there may be more."] * bool(stopped)
        raise Failure(scan.why_nothing(finding, drivers), *more)
    raw, silent = scan.as_settings(finding, finding.attempt, present)
    settings = check.checked(raw, "the finding")
    line = terminal.line_text(settings["device_line"])
    summary = scan.what_was_found(finding, finding.attempt, line)
    summary += "".join(f" Unit {unit} did not answer, and is kept." for unit in silent)
    notes = scan._what_became_of(present, settings)
    notes += f" The scan was {stopped}, so there may be more." if stopped else ""
    if as_json:
        terminal.print_json(
            {"summary": summary, "notes": notes.strip() or None, "settings": settings}
        )
    else:
        terminal.warn(summary + notes + " Store these settings with `rtubridge config write FILE`.")
        terminal._print_file(text.render(settings))


def _print_units(
    status: dict[str, Any], headings: Sequence[str], rows: Sequence[Sequence[object]]
) -> None:
    """Each row begins with a unit. Its name follows, on a site that has names."""
    from rtubridge_host import terminal

    names = {unit["unit"]: unit.get("name") for unit in status["units"]}
    if any(names.values()):
        headings = [headings[0], "Name", *headings[1:]]
        rows = [[row[0], names.get(row[0]) or "", *row[1:]] for row in rows]
    terminal.print_table(headings, rows)


def _count(line: dict[str, int | None], name: str) -> object:
    count = line.get(name, "")
    return "unavailable" if count is None else count


def _numbers(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.lower().replace(" ", "").split(","):
        match = re.fullmatch(
            r"(0x[0-9a-f]{1,4}|[1-9]\d{0,4})(?:-(0x[0-9a-f]{1,4}|[1-9]\d{0,4}))?", part
        )
        span = range(int(match[1], 0), int(match[2] or match[1], 0) + 1) if match else None
        if not span or span[0] < 1 or span[-1] > 0xFFFE:
            raise BadInput(f"--addresses takes numbers from 1 to 65534, as 1-10,20, not {part}")
        numbers += span
    return numbers
