"""Changes single settings, and says what differs between two sets."""

import copy
import re
from collections.abc import Iterator, Sequence
from typing import Any

from rtubridge import _SUMMARY, _is_real, salvage
from rtubridge import settings as rules
from rtubridge_host._quantities import quantity
from rtubridge_host._units import select_one
from rtubridge_host.errors import BadInput, Failure, suggestion
from rtubridge_host.link import Json
from rtubridge_host.registers.maps import known_driver
from rtubridge_host.settings import _network, toml_file
from rtubridge_host.settings.check import checked
from rtubridge_host.settings.text import _shown, value_text

_TABLES = ("modbus", "device_line", "tcp", "wifi")
_KEY = re.compile(
    rf"(?P<table>{'|'.join(_TABLES)}|device)(?:\[(?P<index>\d{{1,3}})\])?(?:\.(?P<rest>.+))?"
)
_TEXT_KEYS = ("name", "ssid", "password", "hostname")  # whatever they look like


def edited(
    old: Json,
    pairs: list[tuple[str, str]],
    unit: int | str | None,
    left_out: Sequence[Sequence[str]] = (),
) -> Json:
    """The value "default" removes a key. What the board has `left_out` need not be valid."""
    raw = copy.deepcopy(old)
    lost = [part for part, _ in left_out]
    in_use = [each for each in old["device"] if each.keys() >= {"unit", "driver"}]
    in_use = [each for each in in_use if f"unit {each['unit']}" not in lost]
    for device in in_use:
        if device["driver"] != _SUMMARY:
            known_driver(device["driver"])
    if unit and not any(key.lower().startswith("device.") for key, _ in pairs):
        raise BadInput("--unit goes with a key like device.address")
    names = {each["unit"]: each.get("name") for each in old["device"] if "unit" in each}
    try:
        unit = None if unit is None else select_one(unit, names)
    except Failure as failure:
        raise BadInput(*failure.args) from None
    chosen = [device for device in raw["device"] if unit in (None, device.get("unit"))]
    # What was only the old driver's default follows a change of driver.
    first = next((each["driver"] for each in in_use if _is_real(each)), None)
    if any(key.lower().endswith((".driver", ".simulated")) for key, _ in pairs):
        derived = rules._line_defaults(first) if first else {"baud": 9600, "format": "8N1"}
        if len({each["driver"] for each in in_use if _is_real(each)}) <= 1:
            raw["device_line"] = {
                k: v for k, v in raw["device_line"].items() if derived.get(k) != v
            }
    for key, text in sorted(pairs, key=lambda pair: not pair[0].lower().endswith(".driver")):
        if key.strip().lower() in ("tcp", "wifi") and text.lower() == "default":
            raw.pop(key.strip().lower(), None)
            continue
        table, name = _locate(raw, key.strip().lower(), chosen)
        if name == "driver" and text.lower() != table.get(name):
            for stale in set(table) - set(rules.device_options(None)):
                del table[stale]
        if table is raw.get("wifi") and name in ("ssid", "password"):
            # Left out, the password would be kept. And "default" is some networks' name.
            table[name] = "" if (name, text) == ("password", "default") else text
        elif text.lower() == "default":
            table.pop(name, None)
        elif text.lstrip().startswith(("{", "[")) and name not in _TEXT_KEYS:
            table[name] = toml_file.parse(f"value = {text}", key)["value"]
        elif name in ("values", "allow"):
            table[name] = [each.strip() for each in text.split(",")]
        elif name.endswith("_ms") and not text.isdecimal():
            duration_ms = quantity(key, text, "ms")
            table[name] = int(duration_ms) if duration_ms == int(duration_ms) else text
        else:
            table[name] = text
    before = salvage.salvage(old, "") if left_out else None
    found = before and salvage.with_no_new_loss(raw, "", before[1]["left_out"])
    return found[1]["stored"] if found else checked(raw, "the change")


def differences(old: Json, new: Json) -> list[Json]:
    before, after = dict(_flat(old)), dict(_flat(new))
    return [
        {"key": key, "old": before.get(key), "new": after.get(key)}
        for key in after | before
        if before.get(key) != after.get(key)
    ]


def worded(difference: Json, old: Json | None = None, new: Json | None = None) -> str:
    """With the settings, numbers are written as a file of them would have them."""
    if difference["key"] == _network.PASSWORD_KEY:
        return f"{difference['key']}: {'set' if difference['new'] else '(not set)'}"
    sides = [_side(difference, "old", old), _side(difference, "new", new)]
    return f"{difference['key']}: {' -> '.join(sides)}"


def _side(difference: Json, side: str, settings: Json | None) -> str:
    match = _KEY.fullmatch(difference["key"])
    if difference[side] is None:
        return "(not set)"
    if settings and match and match["index"]:
        return _shown(settings["device"][int(match["index"]) - 1], match["rest"])
    return value_text(difference[side])


def _locate(raw: Json, key: str, chosen: list[Json]) -> tuple[Json, str]:
    match = _KEY.fullmatch(key)
    if not match or not match["rest"] or (match["index"] and match["table"] != "device"):
        known = [name.replace("[1]", "") for name, _ in _flat(raw)]
        meant = next((name for name in known if name.endswith("." + key)), key)
        hint = suggestion(meant, known)
        raise BadInput(f"{key} is not a key like modbus.baud or device[2].unit.{hint}")
    table = raw.setdefault(match["table"], {})
    if match["table"] == "device":
        table = _device(table, match["index"], chosen)
    *inner, name = match["rest"].split(".")
    for step in inner:
        table = table.setdefault(step, {})
        if not isinstance(table, dict):
            raise BadInput(f"{key} cannot be set, as {step} is not a table")
    return table, name


def _device(devices: list[Json], index: str | None, chosen: list[Json]) -> Json:
    if index:
        if not 1 <= int(index) <= len(devices) + 1:
            raise BadInput(f"there is no device[{index}]: the board has {len(devices)}, from 1")
        if int(index) > len(devices):
            devices.append({})
        return devices[int(index) - 1]
    if len(chosen) != 1:
        units = ", ".join(str(device.get("unit")) for device in devices)
        raise BadInput(f"say which device with --unit or device[N]. The units are {units}.")
    return chosen[0]


def _flat(settings: Json) -> Iterator[tuple[str, Any]]:
    tables = [(name, settings[name]) for name in _TABLES if name in settings]
    tables += [(f"device[{n}]", device) for n, device in enumerate(settings["device"], 1)]
    for path, table in tables:
        yield from ((f"{path}.{key}", table[key]) for key in sorted(table))
