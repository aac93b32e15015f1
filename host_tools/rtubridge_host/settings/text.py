"""Writes settings as TOML."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import tomlkit

from rtubridge import _without_password, loader
from rtubridge import settings as rules
from rtubridge._net.options import tcp_options, wifi_options
from rtubridge.options import Option
from rtubridge_host.link import Json
from rtubridge_host.terminal import printable

_COLUMNS = 80
_COMMENT_COLUMN = 26
_FIRST_KEYS = ("unit", "name", "driver", "ssid", "port", "address", "baud", "format")
_EVERY_FILES = {"version", "modbus", "device_line", "device"}


def render(settings: Json, left_out: Sequence[Sequence[str]] = ()) -> str:
    """A file that reads back as the same settings. A comment names each part that is not in use."""
    notes = "".join(f"# Left out: {printable(part)}: {printable(why)}.\n" for part, why in left_out)
    settings = _without_password(settings)
    tables = ["modbus", "device_line", *sorted(settings.keys() - _EVERY_FILES)]
    sections = [(f"[{_key_text(name)}]", settings[name]) for name in tables]
    sections += [("[[device]]", device) for device in settings["device"]]
    return notes + "\n".join(
        "".join([heading + "\n", *(_assignment(table, key) for key in _ordered(table))])
        for heading, table in sections
    )


def template(driver: str) -> str:
    """Every setting that this driver has, explained. What is optional is commented out."""
    described = rules.driver_options(driver)
    options = rules.device_options(driver)
    required = {"unit": "1", "driver": value_text(driver)}
    required |= {key: options[key].example for key in getattr(described, "REQUIRED_IF_REAL", {})}
    required |= {key: value_text(v) for key, v in getattr(described, "SUGGESTED", {}).items()}
    options["timeout_ms"].example = str(loader.load(f"drivers.{driver}.driver").DRIVER.TIMEOUT_MS)
    line = rules._line_defaults(driver)
    lines = [
        *_comment(f"rtubridge settings: {described.TITLE}"),
        "# Check with `rtubridge config check FILE`.",
        "# Send with `rtubridge config write FILE`.",
        "",
        "[modbus]  # toward the PLC or SCADA system",
        *_explained(rules.modbus_options(), {}),
        "",
        "[device_line]  # toward the equipment",
        *_explained(rules.line_options(line["baud"], line["format"]), {}),
        "",
        f"[[device]]  # one table for each device, up to {rules.MAX_DEVICES}",
        *_explained(options, required),
        "",
        "# [tcp]  # Modbus TCP as well, under `rtubridge run` or on an ESP32",
        *_explained(tcp_options(), {}, is_off=True),
        "",
        "# [wifi]  # for an ESP32",
        *_explained(wifi_options(), {}),
    ]
    return "\n".join(lines) + "\n"


def value_text(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{tomlkit.key(key).as_string()} = {value_text(value[key])}" for key in sorted(value)
        )
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(value_text, value)) + "]"
    if isinstance(value, str):  # escaped so that it is safe to show, and reads back the same
        quoted = json.dumps(value, ensure_ascii=False)
        return "".join(each if each.isprintable() else f"\\U{ord(each):08X}" for each in quoted)
    return str(tomlkit.item(value).as_string())


def _explained(
    options: dict[str, Option], required: dict[str, str], is_off: bool = False
) -> Iterator[str]:
    for key, option in options.items():
        if key in required or option.default is not None:
            line = "# " * is_off + f"{key} = {required.get(key) or value_text(option.default)}"
        else:
            line = f"# {key} = {option.example}"
        if len(line) > _COMMENT_COLUMN and len(f"{line}  # {option.about}") > _COLUMNS:
            yield line
            line = ""
        yield from _comment(option.about, f"{line:<{_COMMENT_COLUMN}}  ")


def _comment(text: str, before: str = "") -> Iterator[str]:
    for line in textwrap.wrap(text, _COLUMNS - len(before) - len("# ")) or [""]:
        yield f"{before}# {line}"
        before = " " * len(before)


def _assignment(table: Json, key: str) -> str:
    return "" if table[key] is None else f"{_key_text(key)} = {_shown(table, key)}\n"


def _key_text(key: str) -> str:
    """A part that is left out may have any key."""
    return key if key.isascii() and key.isidentifier() else value_text(key)


def _ordered(table: Json) -> list[str]:
    """A board's tables come in no order."""
    first = [key for key in _FIRST_KEYS if key in table]
    return first + sorted(set(table) - set(first))


def _shown(table: Json, key: str) -> str:
    """In hexadecimal where the driver's own example is, as on the device's label."""
    if type(table[key]) is int and table.get("driver") in rules.installed_drivers():
        option = rules.driver_options(table["driver"]).OPTIONS.get(key)
        if option and option.example.startswith("0x"):
            return f"0x{table[key]:0{len(option.example) - 2}X}"
    return value_text(table[key])
