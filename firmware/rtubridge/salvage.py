"""Takes from stored settings all that is still valid. Loaded only when something is not.

No default stands in for a device's bad key, as it could name other equipment: the device goes. A
summary keeps its values up to the first that is in doubt, so that none moves to another address.
"""

from rtubridge import _SUMMARY
from rtubridge import settings as rules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rtubridge._types import Json, Remainder

_LINES = ("modbus", "device_line")
_SERVICES = ("wifi", "tcp")  # each goes whole: without its `allow`, anyone could connect


def salvage(raw: "Any", chip: str) -> "tuple[Json, Remainder] | None":
    """Checked settings, perhaps of no device, and what they lack. None if these are no settings."""
    if not isinstance(raw, dict) or not isinstance(raw.get("device"), list):
        return None
    if raw.get("version", rules.FORMAT_VERSION) != rules.FORMAT_VERSION:
        return None
    parts = _Parts(raw)
    parts.check_each_device()
    settings = parts.check_together(chip)
    if not settings or not (settings["device"] or parts.left_out):
        return None
    remainder = remainder_of(parts.whole(settings), parts.left_out)
    return with_devices(settings, settings["device"]), remainder


def with_no_new_loss(raw: "Any", chip: str, left_out: "Any") -> "tuple[Json, Remainder] | None":
    """As `salvage`, for a change. None unless it loses something, and only what is `left_out`."""
    found = salvage(raw, chip)
    losses = found[1]["left_out"] if found else []
    return found if losses and all(part in left_out for part in losses) else None


def with_devices(settings: "Any", devices: "list[Json]") -> "Any":
    """With no device, Modbus TCP would have no unit to answer for."""
    fewer = dict(settings, device=devices)
    if not devices:
        fewer.pop("tcp", None)
    return fewer


def remainder_of(stored: object, left_out: "list[list[str]]") -> "Remainder":
    """Its words name together the parts that are left out for one reason."""
    reasons: list[str] = []
    for _, reason in left_out:
        if reason not in reasons:
            reasons.append(reason)
    losses = [
        "%s (%s)" % (", ".join(part for part, why in left_out if why == reason), reason)
        for reason in reasons
    ]
    problem = "left out, but still stored: %s; the rest is in use" % "; ".join(losses)
    return {"stored": stored, "left_out": left_out, "problem": problem}


class _Parts:
    def __init__(self, raw: "Json") -> None:
        self.left_out: list[list[str]] = []  # each part, and the reason
        self._raw = raw
        self._tables = {key: _copied(raw[key]) for key in raw if key != "device"}
        self._devices = {place: _copied(table) for place, table in enumerate(raw["device"])}

    def check_each_device(self) -> None:
        """Alone, as a driver whose options raise an exception does not say which it is."""
        installed = rules.installed_drivers()
        for place in sorted(self._devices):
            table = self._devices.get(place)
            if not isinstance(table, dict) or _driver(table) == _SUMMARY:
                continue
            if _driver(table) not in installed:
                self._drop_device(place, "the driver %s is not installed" % _driver(table))
                continue
            try:
                rules.check({"device": [table]})
            except rules.SettingsError:
                pass
            except MemoryError:
                raise
            except Exception as error:
                self._drop_device(place, "the driver %s is broken: %r" % (_driver(table), error))

    def check_together(self, chip: str) -> "Json | None":
        while True:
            places, losses = sorted(self._devices), len(self.left_out)
            raw = dict(self._tables, device=[self._devices[place] for place in places])
            try:
                settings = rules.check(raw, may_be_empty=True)
                unfit = rules._unfit(settings, chip)
                if not unfit:
                    return settings
                for key in _SERVICES:
                    self._drop_table(key, unfit)
            except rules.SettingsError as error:
                reason = "%s %s" % (error.args[0][0][0], error.args[0][0][2])
                for key, value, message, _ in error.args[0]:
                    self._drop(key, value, message, places)
            except MemoryError:
                raise
            except Exception as error:  # a summary needs the register maps, which may be broken
                reason = repr(error)
            if len(self.left_out) == losses:  # no one part is to blame, as with too many devices
                if not places:
                    return None
                self._drop_device(self._least_needed(places), reason)

    def whole(self, settings: "Json") -> "Json":
        """`settings`, with what was left out put back. What is not even a table is lost."""
        raw = self._raw
        whole = dict(raw, **settings)
        for key in _LINES:
            if key in self._tables:
                whole[key] = _restored(settings[key], self._tables[key], raw[key])
        # Its defaults depend on the drivers, of which some may be left out.
        given = raw["device_line"] if "device_line" in self._tables else {}
        whole["device_line"] = {key: whole["device_line"].get(key) for key in given}
        checked = dict(zip(sorted(self._devices), settings["device"]))
        whole["device"] = [
            _restored(checked[place], self._devices[place], table) if place in checked else table
            for place, table in enumerate(raw["device"])
            if isinstance(table, dict)
        ]
        return {k: v for k, v in whole.items() if k in settings or isinstance(v, dict)}

    def _drop(self, key: str, value: object, message: str, places: "list[int]") -> None:
        """Leaves out what one problem is about, unless that has gone already."""
        table, _, inner = key.partition(".")
        if key in self._tables:
            self._drop_table(key, message)
        elif table in _SERVICES:
            self._drop_table(table, key + " " + message)
        elif table in _LINES and inner in self._tables.get(table, ()):
            del self._tables[table][inner]
            self.left_out.append([key, message])
        elif table.startswith("device[") and places[int(table[7:-1]) - 1] in self._devices:
            place = places[int(table[7:-1]) - 1]
            if inner == "name":
                self._devices[place].pop("name", None)
                self.left_out.append(["the name of " + self._label(place), message])
            elif inner == "values" and isinstance(value, str) and "." in value:
                self._cut_summary(place, value, '"%s" %s' % (value, message))
            else:
                self._drop_device(place, (inner + " " + message).strip())

    def _drop_table(self, key: str, reason: str) -> None:
        if key in self._tables:
            del self._tables[key]
            self.left_out.append(["[%s]" % key, reason])

    def _drop_device(self, place: int, reason: str) -> None:
        self.left_out.append([self._label(place), reason])
        if _driver(self._devices.pop(place)) != _SUMMARY:
            for other in sorted(self._devices):
                for entry in _entries(self._devices[other]):
                    if other in self._devices and entry.rpartition(".")[0].strip() == "*":
                        self._cut_summary(other, entry, "* may stand for a unit that is left out")

    def _cut_summary(self, place: int, entry: str, reason: str) -> None:
        entries = _entries(self._devices[place])
        if entries and entry == entries[0]:
            self._drop_device(place, reason)
        elif entry in entries:
            self._devices[place]["values"] = entries[: entries.index(entry)]
            self.left_out.append(['%s from "%s" on' % (self._label(place), entry), reason])

    def _least_needed(self, places: "list[int]") -> int:
        summaries = [place for place in places if _driver(self._devices[place]) == _SUMMARY]
        others = [place for place in places if place not in summaries]
        return (summaries if summaries and len(others) <= rules.MAX_DEVICES else others)[-1]

    def _label(self, place: int) -> str:
        table = self._devices[place]
        has_unit = isinstance(table, dict) and isinstance(table.get("unit"), int)
        return "unit %d" % table["unit"] if has_unit else "device[%d]" % (place + 1)


def _copied(table: "Any") -> "Any":
    return dict(table) if isinstance(table, dict) else table


def _driver(table: object) -> str:
    return str(table.get("driver")).strip().lower() if isinstance(table, dict) else ""


def _entries(table: "Any") -> "list[str]":
    """Of a summary's `values`; none for any other device."""
    values = table.get("values") if _driver(table) == _SUMMARY else []
    return [str(each).strip() for each in (values if isinstance(values, list) else [values])]


def _restored(checked: "Json", kept: "Json", stored: "Json") -> "Json":
    return dict(checked, **{key: stored[key] for key in stored if kept.get(key) != stored[key]})
