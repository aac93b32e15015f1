"""Checks settings and fills in their defaults. The board and the host both run this code."""

import os

from rtubridge import _SUMMARY, _is_real, drivers, is_line_format, loader
from rtubridge.options import (
    Choice,
    Flag,
    Integer,
    Option,
    _Name,
    _same_name,
    parse_table,
    unknown_keys,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rtubridge._types import DeviceOptions, Json
    from rtubridge.options import Problem

FORMAT_VERSION = 1
MAX_DEVICES = 32
_FACTORY_DRIVER = "sunmaster"
_MAX_SUMMARIES = 4  # on top of those
# fmt: off
BAUD_RATES = (300, 600, 1200, 1800, 2400, 4800, 7200, 9600, 14400, 19200, 28800, 38400, 57600,
              76800, 115200, 230400)
# fmt: on


class SettingsError(ValueError):
    """Its one argument is the list of problems."""


class _Format(Option):
    def parse(self, value: "Any") -> str:
        text = value.strip().upper() if isinstance(value, str) else ""
        if not is_line_format(text):
            raise ValueError('must be data bits 5-8, parity N, E or O, and stop bits 1-2, as "8N1"')
        return text


def line_options(baud: int = 9600, form: str = "8N1") -> "dict[str, Option]":
    return {
        "baud": Choice(BAUD_RATES, "bits per second, 300 to 230400", baud),
        "format": _Format("data bits, parity (N, E or O) and stop bits", form),
        "frame_gap": Integer(1, 255, "characters of silence that end a frame", example="4"),
        "echo": Flag("the adapter hands back what we send, possibly late", False),
    }


def modbus_options() -> "dict[str, Option]":
    options = line_options()
    options["write_timeout_ms"] = Integer(50, 10_000, "a write not taken by then gets 04", 900)
    options["framing"] = Choice(("rtu", "ascii"), "rtu, or ascii for Modbus ASCII")
    options["framing"].example = '"ascii"'
    return options


def device_options(driver: "str | None") -> "dict[str, Option]":
    options = {
        "unit": Integer(1, 247, "its Modbus address, 1 to 247"),
        "driver": Choice(installed_drivers() + [_SUMMARY], "what kind of device it is"),
        "name": _Name("what to call it wherever a unit is shown or asked for", None, '"Roof"'),
        "simulated": Flag("play the device on the board, with nothing attached", False),
    }
    if driver != _SUMMARY:
        options["timeout_ms"] = Integer(20, 3000, "how long a reply may take to begin", None, "500")
        options["rest_ms"] = Integer(0, 2000, "the silence that it needs after a reply", None, "50")
    if driver:
        options.update(driver_options(driver).OPTIONS)
    return options


def installed_drivers() -> "list[str]":
    path: Any = drivers.__path__
    folders = [path] if isinstance(path, str) else path
    names = {name for folder in folders for name in os.listdir(folder)}
    names = {name[:-5] if name.endswith(".toml") else name for name in names}
    return sorted(name for name in names if "." not in name and not name.startswith("_"))


def driver_options(driver: str) -> "Any":
    if driver == _SUMMARY:
        return loader._borrow("_summary_plan")
    return loader._borrow("drivers." + driver + ".options")


def check(raw: "Any", may_be_empty: bool = False) -> "Json":
    """Returns settings in their stored form, or raises SettingsError with every problem."""
    if not isinstance(raw, dict):
        raise SettingsError([("settings", raw, "must be a table", ())])
    problems = list(
        unknown_keys("", raw, ["version", "modbus", "device_line", "device", "tcp", "wifi"])
    )
    if raw.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        message = "is not a format that this release reads; it reads %d" % FORMAT_VERSION
        problems.append(("version", raw["version"], message, ()))
    modbus = parse_table("modbus", raw.get("modbus", {}), modbus_options(), problems)
    if modbus.get("framing") == "ascii":
        _check_width("modbus", modbus, 7, "Modbus ASCII", problems)
    else:
        _check_width("modbus", modbus, 8, "Modbus RTU", problems)
    is_empty = may_be_empty and raw.get("device") == []
    devices = [] if is_empty else _check_devices(raw.get("device"), problems)
    line = _check_device_line(raw.get("device_line", {}), devices, problems)
    _check_summaries(devices, problems)
    checked = {"version": FORMAT_VERSION, "modbus": modbus, "device_line": line, "device": devices}
    if "tcp" in raw or "wifi" in raw:
        checked.update(loader._borrow("_net.options").check(raw, problems))
    if problems:
        raise SettingsError(problems)
    return checked


def _unfit(settings: "Json", chip: str) -> str:
    """Why a board with this chip cannot take the checked settings, or nothing."""
    if "tcp" in settings or "wifi" in settings:
        return str(loader._borrow("_net.options").unfit(settings, chip))
    return ""


def factory(old: "Json | None") -> "Json":
    devices = [each for each in old["device"] if each["driver"] != _SUMMARY] if old else []
    first = devices[0] if devices else {"driver": _FACTORY_DRIVER}
    device = {"unit": 64, "driver": first["driver"]}
    for key, fallback in getattr(driver_options(first["driver"]), "KEPT_BY_RESET", {}).items():
        device[key] = first.get(key, fallback)
    return check({"modbus": {"frame_gap": 4}, "device_line": {"frame_gap": 4}, "device": [device]})


def _check_devices(tables: "Any", problems: "list[Problem]") -> "list[DeviceOptions]":
    summaries = sum(map(_is_summary, tables)) if isinstance(tables, list) else 0
    if summaries > _MAX_SUMMARIES:
        message = "may have %d summaries; there are %d" % (_MAX_SUMMARIES, summaries)
        problems.append(("device", None, message, ()))
        return []
    if not isinstance(tables, list) or not 1 <= len(tables) - summaries <= MAX_DEVICES:
        found = "; there are %d" % (len(tables) - summaries) if isinstance(tables, list) else ""
        found += ", not counting summaries" if summaries else ""
        message = "needs 1 to %d [[device]] tables, in double brackets%s" % (MAX_DEVICES, found)
        problems.append(("device", None, message, ()))
        return []
    devices: list[DeviceOptions] = []
    owners: dict[int, str] = {}
    options: dict[str | None, dict[str, Option]] = {None: device_options(None)}  # by driver
    for index, table in enumerate(tables):
        path = "device[%d]" % (index + 1)
        device = _check_device(path, table, options, problems)
        if "unit" in device and owners.setdefault(device["unit"], path) != path:
            message = "is already the unit of " + owners[device["unit"]]
            problems.append((path + ".unit", device["unit"], message, ()))
        for number, other in enumerate(devices if "name" in device else ()):
            if _same_name(device["name"], other.get("name", "")):
                message = "is already the name of device[%d]" % (number + 1)
                problems.append((path + ".name", device["name"], message, ()))
        devices.append(device)
    return devices


def _is_summary(table: object) -> bool:
    return isinstance(table, dict) and str(table.get("driver")).strip().lower() == _SUMMARY


def _check_summaries(devices: "list[DeviceOptions]", problems: "list[Problem]") -> None:
    summaries = [device for device in devices if _is_summary(device)]
    for summary in summaries:
        if summary.get("simulated"):
            key = "device[%d].simulated" % (devices.index(summary) + 1)
            problems.append((key, True, "is not for a summary: simulate what it gathers", ()))
    is_whole = all("unit" in each and "driver" in each for each in devices)
    if summaries and is_whole and all("values" in each for each in summaries):
        driver_options(_SUMMARY).expand(devices, problems)


def _check_device(
    path: str, table: "Any", known: "dict[str | None, dict[str, Option]]", problems: "list[Problem]"
) -> "Json":
    if not isinstance(table, dict):
        problems.append((path, table, "must be a [[device]] table", ()))
        return {}
    drivers_option = known[None]["driver"]
    try:
        driver = drivers_option.parse(table.get("driver"))
    except ValueError:
        driver = None
    options = known[driver] = known.get(driver) or device_options(driver)
    if not driver:
        # Keys that some driver has cannot be judged until the driver is known.
        anyones = [key for name in drivers_option.choices for key in driver_options(name).OPTIONS]
        table = {key: value for key, value in table.items() if key not in anyones}
    device = parse_table(path, table, options, problems)
    for key in ("unit", "driver"):
        if table.get(key) is None:
            choices = ", ".join(options[key].choices)
            message = "is required: " + options[key].about + (choices and " (%s)" % choices)
            problems.append((path + "." + key, None, message, ()))
    if driver and not device.get("simulated"):
        for key, message in getattr(driver_options(driver), "REQUIRED_IF_REAL", {}).items():
            if table.get(key) is None:
                problems.append((path + "." + key, None, message, ()))
    return device


def _check_device_line(
    table: "Any", devices: "list[DeviceOptions]", problems: "list[Problem]"
) -> "Json":
    real = [device for device in devices if "driver" in device and _is_real(device)]
    if not real:
        return parse_table("device_line", table, line_options(), problems)
    driver = real[0]["driver"]
    described = driver_options(driver)
    defaults = _line_defaults(driver)
    differing = set()
    for index, device in enumerate(devices):
        if any(device is each for each in real[1:]):
            message = _why_not_beside(device["driver"], driver)
            if message:
                problems.append(("device[%d].driver" % (index + 1), device["driver"], message, ()))
            else:
                theirs = _line_defaults(device["driver"])
                differing.update([key for key in defaults if defaults[key] != theirs[key]])
    options = line_options(defaults["baud"], defaults["format"])
    line = parse_table("device_line", table, options, problems)
    for key in sorted(differing):
        if isinstance(table, dict) and key not in table:
            message = "is required, as these devices come set differently; set them all alike"
            problems.append(("device_line." + key, None, message, ()))
    _check_width("device_line", line, described.DATA_BITS, "the %s protocol" % driver, problems)
    return line


def _line_defaults(driver: str) -> "Json":
    described = driver_options(driver)
    return {"baud": described.BAUD, "format": getattr(described, "FORMAT", "8N1")}


def _why_not_beside(driver: str, first: str) -> str:
    """Empty if real devices with these two drivers can share the device line."""
    ours, theirs = driver_options(driver), driver_options(first)
    if getattr(ours, "PROTOCOL", driver) != getattr(theirs, "PROTOCOL", first):
        return "cannot share the device line with a real %s; simulated ones mix" % first
    if getattr(ours, "ALONE", False) or getattr(theirs, "ALONE", False):
        return "cannot share the device line, as a %s talks unasked; simulated ones mix" % first
    return ""


def _check_width(
    path: str, line: "Json", bits: int, protocol: str, problems: "list[Problem]"
) -> None:
    if int(line.get("format", "8")[0]) < bits:
        message = "is too narrow: %s needs %d data bits" % (protocol, bits)
        problems.append((path + ".format", line["format"], message, ()))
