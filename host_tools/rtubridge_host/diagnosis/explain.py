"""Says what the counters suggest."""

from collections.abc import Iterator

from rtubridge import _is_real
from rtubridge_host import _network_report
from rtubridge_host._units import label
from rtubridge_host._wording import counted
from rtubridge_host.diagnosis import _hooks, _manners
from rtubridge_host.link import Json
from rtubridge_host.terminal import line_text

_NOISY_SHARE = 0.02
_OTHER_FRAMINGS = {
    "ascii": "Set the master to RTU, or run `rtubridge config set modbus.framing ascii`.",
    "rtu": "Set the master to ASCII, or run `rtubridge config set modbus.framing rtu`.",
    "tcp": "Set the gateway between them to convert to serial Modbus, not to pass bytes through.",
}


def explain(status: Json, counters: Json) -> list[str]:
    found = [*_board(status), *_modbus_line(status, counters), *_device_line(status, counters)]
    found += _network_report.findings(status, counters)
    return found or ["Nothing looks wrong."]


def damaged_frames(modbus: Json) -> int:
    return int(modbus["crc_errors"] + modbus["bad_frames"] + modbus["overruns"])


def _who(unit: Json) -> str:
    return label(unit["unit"], unit.get("name"))


def _board(status: Json) -> Iterator[str]:
    if status["mode"] == "configuration":
        yield "SW1 is set to configuration, so the board is off the Modbus line. Set it to Run."
    if status["mode"] == "factory":
        yield "SW1 is set to factory default: the next power-up resets the settings. Set it to Run."
    for unit in status["units"]:
        if unit["forced"] or (unit["simulated"] and unit["state"] == "offline"):
            remedy = f"rtubridge force {unit['unit']} --release"
            yield f"Unit {_who(unit)} is forced. `{remedy}` ends that."
        if unit["fault"]:
            yield f"The driver of unit {_who(unit)} failed: {unit['fault']}. Please report it."


def _modbus_line(status: Json, counters: Json) -> Iterator[str]:
    modbus, line = counters["modbus"], line_text(status["modbus"])
    requests = sum(unit["requests"] for unit in counters["units"])
    tcp = counters.get("tcp", {"requests": 0, "unknown_units": 0})
    requests -= tcp["requests"] - tcp["unknown_units"]
    damaged = damaged_frames(modbus)
    foreign = [name for name in _OTHER_FRAMINGS if modbus.get(f"{name}_frames")]
    if foreign:
        own = status["modbus"].get("framing", "rtu").upper()
        for name in foreign:
            yield (
                f"Modbus {name.upper()} frames arrive on the Modbus line, which is set to {own}. "
                + _OTHER_FRAMINGS[name]
            )
    elif not modbus["bytes"]:
        if not tcp["requests"]:  # else there may well be no master on it
            yield "The Modbus line has been silent. Check that the master polls, and the wires."
    elif not modbus["frames"]:
        yield (
            "Bytes arrive on the Modbus line, but no valid frame. Either the master's baud rate or "
            f"format is not {line}, or A and B are swapped."
        )
    elif requests <= 0 and modbus["last_other_unit"]:
        ours = ", ".join(str(unit["unit"]) for unit in status["units"])
        yield (
            f"Valid frames arrive, but only for other units (last: {modbus['last_other_unit']}). "
            f"Check the address: this board is unit {ours}."
        )
    if modbus["frames"] and damaged > _NOISY_SHARE * modbus["frames"]:
        yield (
            f"{damaged} Modbus frames were damaged, against {modbus['frames']} good ones. Check "
            "termination, bias and ground, and that no two slaves share an address."
        )
    if modbus["breaks"]:
        yield "The Modbus line is held low at times. It may lack bias, or A and B are swapped."
    states = {unit["unit"]: unit for unit in status["units"]}
    for unit in counters["units"]:
        if unit["exceptions_sent"] and unit["unit"] in states:
            described = states[unit["unit"]]
            is_down = described["state"] in ("never seen", "offline")
            why = "its device is not answering" if is_down else "`rtubridge capture` shows to what"
            sent = counted(unit["exceptions_sent"], "exception")
            yield f"Unit {_who(described)} sent {sent}: {why}."


def _device_line(status: Json, counters: Json) -> Iterator[str]:
    real = {unit["unit"]: unit for unit in status["units"] if _is_real(unit)}
    line = line_text(status["device_line"])
    if real and not counters["device_line"]["requests"] and not counters["device_line"]["bytes"]:
        drivers = [unit["driver"] for unit in real.values()]
        yield "Nothing has been sent on the device line yet." + _hooks.advice(drivers, "unpolled")
    others_answer = any(unit["state"] == "online" for unit in real.values())
    for counts in counters["units"]:
        if counts["unit"] in real:
            unit = real[counts["unit"]]
            yield from _device(unit, counts, line, others_answer)
            yield from _manners.findings(_name(unit), counts, status["modbus"])
    if real and counters["device_line"]["unasked_bytes"] > counters["device_line"]["requests"] + 16:
        yield (
            "The device line carries bytes that nobody asked for: another master, noise, or "
            "replies later than timeout_ms. `rtubridge capture` shows them."
        )


def _name(unit: Json) -> str:
    return f"Unit {_who(unit)} ({unit['driver']})"


def _device(unit: Json, counts: Json, line: str, others_answer: bool) -> Iterator[str]:
    name = _name(unit)
    refused = counts["checksum_errors"] + counts["bad_frames"] + counts["overruns"]
    if _manners.is_often_late(counts) and not counts.get("refusal"):
        return  # it is slow, which has a finding of its own, and its cable is sound
    if unit["state"] == "online":
        failed = refused + counts["timeouts"]
        if failed > 5 + _NOISY_SHARE * counts["polls"]:
            yield (
                f"{name} answers, but {counts['timeouts']} replies were missed and {refused} "
                "refused. If these keep rising, check the cable and its termination, or raise "
                "timeout_ms for a slow device."
            )
    elif counts.get("refusal"):
        yield _manners.refusal(name, counts["refusal"])
    elif refused and not counts["polls"]:
        yield (
            f"{name} gets replies, but none that it can use. Check the driver, that the device "
            f"is set to {line}, and for swapped A and B. `rtubridge scan` can find the baud rate."
        )
    elif counts["timeouts"]:
        advice = _hooks.advice([unit["driver"]], "silent")
        if unit["state"] == "offline":
            yield f"{name} has stopped answering. Check its power and its cable.{advice}"
        elif others_answer:
            yield f"{name} is silent while others answer. Check its address.{advice}"
        else:
            yield (
                f"{name} has never answered at {line}. Check its power, the wires (A and B, or TX "
                f"and RX), its baud rate and address, or run `rtubridge scan`. A slow device may "
                f"need a longer timeout_ms.{advice}"
            )
