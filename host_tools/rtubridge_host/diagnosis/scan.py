"""Finds what is on the device line. Every request here only reads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from rtubridge import _SUMMARY, _is_real, _summary_plan
from rtubridge.probe import Probe, modbus_reply
from rtubridge.settings import (
    BAUD_RATES,
    MAX_DEVICES,
    _why_not_beside,
    driver_options,
    installed_drivers,
)
from rtubridge_host._wording import one_of
from rtubridge_host.diagnosis import _hooks
from rtubridge_host.errors import BadInput
from rtubridge_host.link import Json, Link

if TYPE_CHECKING:
    from rtubridge.options import Problem

DRIVERS = tuple(_hooks.usually_scanned())
_COMMON_BAUDS = (9600, 19200, 2400, 4800, 1200, 38400, 57600, 115200)


@dataclass
class Attempt:
    """One protocol at one line setting. `rest` is tried if `first` finds something, or last."""

    driver: str
    baud: int
    form: str
    first: list[Probe]
    rest: list[Probe]


@dataclass
class Finding:
    attempt: Attempt | None = None
    devices: list[Json] = field(default_factory=list)
    unrecognised: list[str] = field(default_factory=list)  # where replies fitted no protocol
    # By line setting, the addresses of Modbus devices that nothing identifies.
    unidentified: dict[str, set[int]] = field(default_factory=dict)
    is_certain: bool = True  # if not, the devices only fit the driver that was asked for


def plan(
    drivers: Sequence[str], baud: int | None, form: str | None, addresses: Sequence[int] | None
) -> list[Attempt]:
    """Each protocol at its usual setting, then at the others."""
    if baud and baud not in BAUD_RATES:
        raise BadInput(f"--baud must be one of {', '.join(map(str, BAUD_RATES))}")
    usual, others = [], []
    for driver in drivers:
        if form and int(form[0]) < driver_options(driver).DATA_BITS:
            continue
        bauds = [baud] if baud else dict.fromkeys([driver_options(driver).BAUD, *_COMMON_BAUDS])
        forms = [form] if form else _hooks.hook(driver, "FORMATS", ("8N1",))
        first, rest = _hooks.hook(driver, "probes")(addresses)
        attempts = [Attempt(driver, rate, each, first, rest) for each in forms for rate in bauds]
        usual.append(attempts[0])
        others += attempts[1:]
    if not any(attempt.first for attempt in usual):
        needs = ", ".join(f"{each} {driver_options(each).DATA_BITS}" for each in drivers)
        raise BadInput(
            "no such protocol fits that --format and --addresses. Check the addresses, and the "
            f"data bits that each needs: {needs}."
        )
    # Equipment at its usual rate but a high address is found by a last, longer pass.
    sweeps = [Attempt(a.driver, a.baud, a.form, a.rest, []) for a in usual if a.rest]
    return usual + others + sweeps


def scan(link: Link, attempts: list[Attempt], finding: Finding) -> Iterator[tuple[str, int, int]]:
    """Fills `finding`. Yields what is being tried, how many probes are done, and of how many."""
    done, total = 0, sum(len(attempt.first) for attempt in attempts)
    swept = set()
    for attempt in attempts:
        setting = f"{attempt.baud} {attempt.form}"
        if (attempt.driver, setting) in swept:
            total -= len(attempt.first)
            continue
        has_answer = False
        for number, probe in enumerate(attempt.first + attempt.rest):
            if finding.devices:
                total = done - number + len(attempt.first + attempt.rest)
            elif number == len(attempt.first):
                if not has_answer:
                    break
                swept.add((attempt.driver, setting))
                total += len(attempt.rest)
            so_far = f", found {len(finding.devices)}" * bool(finding.devices)
            yield f"{attempt.driver} at {setting}{so_far}", done, total
            ask = partial(_ask, link, attempt, probe)
            reply = ask(probe.frame)
            found = [d for d in probe.recognise(reply) if not probe.fits or probe.fits(d, ask)]
            if found:
                finding.attempt, finding.is_certain = attempt, not probe.fits
                seen = [each.get("address") for each in finding.devices]
                finding.devices += [each for each in found if each.get("address") not in seen]
            elif stranger := modbus_reply(reply):
                elsewhere = (each for at, each in finding.unidentified.items() if at != setting)
                has_answer = has_answer or not any(stranger[0] in each for each in elsewhere)
                finding.unidentified.setdefault(setting, set()).add(stranger[0])
            elif len(reply) > 2 and setting not in finding.unrecognised:
                finding.unrecognised.append(setting)
            done += 1
            if any("address" not in each for each in found):
                break  # a device with no address has the line to itself
        if finding.devices:
            break
    yield "done", total, total


def as_settings(finding: Finding, attempt: Attempt, present: Json) -> tuple[Json, list[int]]:
    """Also returns the units that are kept although their devices did not answer.

    The Modbus side and what is simulated stay as they are, and no unit passes from one known
    device to another.
    """
    beside = [each for each in present["device"] if _can_stay(each, attempt.driver)]
    known = {each.get("address"): each for each in beside if _is_real(each)}
    others = [each for each in beside if not _is_real(each)]
    same = {key: each for key, each in known.items() if each["driver"] == attempt.driver}
    if None in same and len(finding.devices) == len(same) == 1:  # it was found by probing so far
        known[finding.devices[0].get("address")] = known.pop(None)
    if all("address" in each for each in finding.devices):
        known.pop(None, None)
    taken = [each["unit"] for each in [*known.values(), *others]]
    units = dict.fromkeys([each["unit"] for each in present["device"]] + list(range(1, 248)))
    free = (unit for unit in units if unit not in taken)
    suggested = getattr(driver_options(attempt.driver), "SUGGESTED", {})
    devices = []
    for found in finding.devices[:MAX_DEVICES]:
        old = known.pop(found.get("address"), None)
        if not old or old["driver"] != attempt.driver:
            old = {"unit": old["unit"] if old else next(free), "driver": attempt.driver}
        devices.append(suggested | old | found)
    silent = list(known.values())[: MAX_DEVICES - len(devices)]
    devices += silent
    devices += [each for each in others if each["simulated"]][: MAX_DEVICES - len(devices)]
    devices += _still_gathering([each for each in others if each["driver"] == _SUMMARY], devices)
    line = present["device_line"] | {"baud": attempt.baud, "format": attempt.form}
    raw = present | {"device_line": line, "device": devices}
    others_there = finding.unidentified.get(f"{attempt.baud} {attempt.form}", ())
    return raw, [each["unit"] for each in silent if each.get("address") not in others_there]


def what_was_found(finding: Finding, attempt: Attempt, line: str) -> str:
    if finding.is_certain:
        found = f"Found {len(finding.devices)} {attempt.driver} at {line}."
    else:
        addresses = [each["address"] for each in finding.devices]
        found = (
            f"Found {_modbus_devices(addresses, line)}. The replies fit {attempt.driver}, so the "
            "settings name that driver, but they do not prove the model."
        )
    if others := _unidentified_text(finding):
        found += f" Also found {others}, of an unknown kind."
    return found


def why_nothing(finding: Finding, drivers: Sequence[str]) -> str:
    if others := _unidentified_text(finding):
        tried = "that driver" if len(drivers) == 1 else "the drivers that were tried"
        return (
            f"found {others}. The line works, but the replies do not fit {tried}. "
            "`scan --driver NAME` tries another, `config init NAME` writes settings without a "
            "scan, and `driver init` or `driver import` makes a new driver."
        )
    if finding.unrecognised:
        return (
            f"something answered at {', '.join(finding.unrecognised)}, but in no known protocol. "
            f"A and B may be swapped.{_hooks.advice(drivers, 'garbled')}"
        )
    untried = [each for each in _hooks.having("probes") if each not in drivers]
    return (
        "nothing answered. Check the power and the wires (A and B, or TX and RX)."
        f"{_hooks.advice(drivers, 'silent')} For unusual settings give --baud, --format or "
        f"--addresses.{_hooks.advice(untried, 'not_scanned')}"
    )


def _unidentified_text(finding: Finding) -> str:
    """An adapter or a device may take more than one format, so each is named at its first."""
    named: set[int] = {each.get("address", 0) for each in finding.devices}
    parts = []
    for setting, addresses in finding.unidentified.items():
        if new := sorted(addresses - named):
            parts.append(_modbus_devices(new, setting))
            named |= addresses
    return ", and ".join(parts)


def _modbus_devices(addresses: Sequence[int], line: str) -> str:
    what = "a Modbus device at address" if len(addresses) == 1 else "Modbus devices at addresses"
    return f"{what} {one_of(map(str, addresses), 'and')}, at {line}"


def _what_became_of(present: Json, found: Json) -> str:
    """Sentences on the board's units that the scan did not look for, each after a space."""
    now = {each["unit"]: each for each in found["device"]}
    kept, sentences = [], []
    for old in present["device"]:
        new = now.get(old["unit"])
        if not new or (new["driver"], new["simulated"]) != (old["driver"], old["simulated"]):
            sentences.append(f" The {old['driver']} that is now unit {old['unit']} is left out.")
        elif not _is_real(old) and new != old:
            sentences.append(f" Summary {old['unit']} loses the values of what is left out.")
        elif old["simulated"]:
            kept.append(str(old["unit"]))
    return f" Simulated units are kept: {', '.join(kept)}." * bool(kept) + "".join(sentences)


def _can_stay(device: Json, found_driver: str) -> bool:
    if not _is_real(device) or device["driver"] == found_driver:
        return True
    is_here = device["driver"] in installed_drivers()
    return is_here and not _why_not_beside(device["driver"], found_driver)


def _still_gathering(summaries: list[Json], devices: list[Json]) -> Iterator[Json]:
    """Less the values of units that have gone."""
    for summary in summaries:
        problems: list[Problem] = []
        _summary_plan.expand([*devices, summary], problems)
        lost = [entry for _, entry, _, _ in problems]
        values = [entry for entry in summary["values"] if entry not in lost]
        if values:
            yield summary | {"values": values}


def _ask(link: Link, attempt: Attempt, probe: Probe, frame: bytes) -> bytes:
    slack_ms = 40_000 // attempt.baud
    reply = link.ask(
        "probe",
        frame=frame.hex(),
        baud=attempt.baud,
        format=attempt.form,
        timeout_ms=probe.timeout_ms + slack_ms,
        quiet_ms=probe.quiet_ms + slack_ms,
    )
    return bytes.fromhex(reply["reply"])
