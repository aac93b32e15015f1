"""Gives a Modbus master what only the console knows: which units there are, and their names."""

from typing import TYPE_CHECKING

from rtubridge_host import _units
from rtubridge_host.errors import BadInput
from rtubridge_host.link import Json

if TYPE_CHECKING:
    from rtubridge_host.registers.master import ModbusAccess

_STRANGER: Json = {"driver": None, "name": None, "simulated": False, "state": "online"}
_STRANGER |= {"age_s": None, "forced": 0, "fault": None}


class NumberedUnits:
    """Takes ranges and lists of numbers."""

    def __init__(self, master: "ModbusAccess") -> None:
        self._master = master
        self._names: _units.Names | None = None

    def units(self, only: int | str | None) -> list[Json]:
        """Over TCP a server says which units it lacks, so a range can have gaps."""
        found, absent = [], []
        for number in self._numbers(only):
            try:
                found.append(self._describe(number))
            except _units.NoSuchUnit as error:
                absent.append(error)
        if absent and (not found or self._names or not _units.is_range(str(only))):
            raise absent[0]
        return found

    def units_or_strangers(self, only: int | str | None) -> list[Json]:
        """For a raw read, which any Modbus device can answer: one of unknown make has no driver."""
        found = []
        for number in self._numbers(only):
            try:
                found.append(self._describe(number))
            except BadInput:
                found.append(_STRANGER | {"unit": number})
        return found

    def read(self, unit: int, table: str, address: int, count: int) -> bytes | int:
        return self._master.read(unit, table, address, count)

    def write(self, unit: int, address: int, words: list[int], table: str = "holding") -> int:
        return self._master.write(unit, address, words, table)

    def refuser(self) -> str:
        return self._master.refuser()

    def _numbers(self, only: int | str | None) -> list[int]:
        if only is None and self._names is None:
            raise BadInput("over Modbus, say which UNIT, or add --config with the site's settings")
        return _units.select("all" if only is None else only, self._names, "the settings file")

    def _describe(self, number: int) -> Json:
        [unit] = self._master.units(number)
        return unit | {"name": (self._names or {}).get(number)}


class ConfiguredUnits(NumberedUnits):
    """Takes names too, and knows what each summary holds, from the site's settings."""

    def __init__(self, master: "ModbusAccess", settings: Json) -> None:
        super().__init__(master)
        self._settings = settings
        self._names = {each["unit"]: each.get("name") for each in settings["device"]}

    def settings(self) -> Json:
        return self._settings
