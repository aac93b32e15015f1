"""Runs the firmware's checks, and words every problem for a person."""

import importlib.util
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtubridge import _is_real
from rtubridge import settings as rules
from rtubridge_host.diagnosis import _hooks
from rtubridge_host.errors import BadInput, suggestion
from rtubridge_host.link import Json
from rtubridge_host.settings import _network, toml_file
from rtubridge_host.terminal import warn

_MAX_VALUE_CHARACTERS = 60


class BadSettings(BadInput):
    """Its arguments are a heading, then one line for each problem."""


def load(path: Path) -> Json:
    return _with_doubts(checked(toml_file.read(path), str(path)))


def _load_for_board(path: Path, port: str | None, timeout_s: float | None) -> Json:
    """The file may name declared drivers that only the board has."""
    from rtubridge_host._declared import carried

    raw = toml_file.read(path)
    carried.seek(raw.get("device"), port, timeout_s)
    return _with_doubts(checked(raw, str(path)))


def _with_doubts(settings: Json) -> Json:
    for doubt in doubts(settings):
        warn(f"warning: {doubt}")
    return settings


def checked(raw: Json, origin: str) -> Json:
    try:
        settings = rules.check(raw)
    except rules.SettingsError as error:
        problems = [_worded(*problem) for problem in error.args[0]]
        count = "1 problem" if len(problems) == 1 else f"{len(problems)} problems"
        raise BadSettings(f"{origin} has {count}:", *problems) from None
    for driver in {device["driver"] for device in settings["device"] if device["simulated"]}:
        if not importlib.util.find_spec("rtubridge.models." + driver):
            raise BadInput(f"{driver} cannot be simulated, as it has no models/{driver}.py")
    return settings


def doubts(settings: Json) -> list[str]:
    """What is allowed, but is seldom meant."""
    real = [device for device in settings["device"] if _is_real(device)]
    found = []
    owners: dict[int | None, int] = {}
    for device in real:
        unit, address = device["unit"], device.get("address")
        why_unpolled = _hooks.hook(device["driver"], "why_unpolled", lambda _: None)(device)
        if why_unpolled:
            found.append(f"unit {unit} {why_unpolled}")
        elif owners.setdefault(address, unit) != unit:
            what = "have no address" if address is None else f"have the same address, {address}"
            found.append(f"units {owners[address]} and {unit} share the device line and {what}")
    serials: dict[str, int] = {}
    for device in settings["device"]:
        unit, serial = device["unit"], device.get("serial")
        if serial and serials.setdefault(serial, unit) != unit:
            found.append(f"units {serials[serial]} and {unit} have one serial: clients merge them")
    return found


def _worded(key: str, value: Any, message: str, names: Sequence[Any]) -> str:
    is_unknown_key = message.startswith("is not a setting")
    if value is None and not is_unknown_key:
        return f"{key} {message}."
    shown = json.dumps(value, default=str, ensure_ascii=False)
    if len(shown) > _MAX_VALUE_CHARACTERS:
        shown = shown[:_MAX_VALUE_CHARACTERS] + "..."
    hint = suggestion(key.rpartition(".")[2] if is_unknown_key else str(value), names)
    if key.endswith(".driver") and names and not hint:
        hint = " For a driver of your own, give its folder with --plugin, to `rtubridge flash` too."
    if value is None or _network.may_be_secret(key + json.dumps(value, default=str)):
        return f"{key} {message}.{hint}"
    return f"{key} = {shown} {message}.{hint}"
