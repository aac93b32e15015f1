"""Writes values by name. All are checked, and agreed to, before the first is sent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rtubridge.modbus import DEVICE_FAILURE, pack_words
from rtubridge_host import _units
from rtubridge_host._site import lookup_for
from rtubridge_host._wording import one_of
from rtubridge_host.errors import BadInput, Failure
from rtubridge_host.link import Json
from rtubridge_host.registers import refusals, values
from rtubridge_host.registers._lookup import Target
from rtubridge_host.registers.access import Access, exception_text


@dataclass(frozen=True)
class Written:
    """A value that a device has accepted."""

    unit: int
    simulated: bool
    name: str
    value: float | str | list[str] | None
    raw: int | None
    text: str


class _Planned(NamedTuple):
    unit: Json
    target: Target
    words: list[int]
    shown: Written


def write(
    access: Access,
    units: Sequence[Json],
    pairs: Sequence[tuple[str, str]],
    agreed: Callable[[str], bool],
) -> list[Written]:
    plans = [_plan(access, unit, name, text) for unit in units for name, text in pairs]
    risky = [each for each in plans if each.target.field.setting or not each.unit["simulated"]]
    if risky and not agreed(_question(risky)):
        raise Failure("nothing was written. Answer y, or pass --yes.")
    for index, (unit, target, words, shown) in enumerate(plans):
        try:
            code = _send(access, unit["unit"], target, words)
            if code:
                reason = f"{exception_text(code)}. {refusals.cause(access, unit, code)}".strip()
                verb = "did not confirm" if code == DEVICE_FAILURE else "refused"
                raise Failure(f"unit {_label(unit)} {verb} {shown.name} = {shown.text}: {reason}")
        except Failure as failure:
            done = [
                f"Written before it: {p.shown.name} of unit {_label(p.unit)}."
                for p in plans[:index]
            ]
            rest = ["What came after it was not sent."] * (index + 1 < len(plans))
            raise Failure(*failure.args, *done, *rest) from None
    return [each.shown for each in plans]


def _plan(access: Access, unit: Json, name: str, text: str) -> _Planned:
    target = lookup_for(access, unit).find(name, writing=True)
    field = target.field
    if not field.allowed or target.bit is not None:
        whole = f" Write all of {field.name} at once." * bool(field.allowed)
        forcing = " `rtubridge force` pins a simulated value." * unit["simulated"]
        raise BadInput(f"{target.name} is read-only.{whole or forcing}")
    words = values.encode_allowed(field, text)
    value = values.decode(field, pack_words(words), {})
    shown = Written(unit["unit"], unit["simulated"], field.name, value.value, value.raw, value.text)
    return _Planned(unit, target, words, shown)


def _send(access: Access, unit: int, target: Target, words: list[int]) -> int:
    if target.is_table_bit:
        return access.write(unit, target.field.address, words, "coil")
    return access.write(unit, target.field.address, words)


def _question(plans: list[_Planned]) -> str:
    units = list(dict.fromkeys(_label(each.unit) for each in plans))
    whose = f"unit{'s' * (len(units) > 1)} {one_of(units, 'and')}"
    first, *others = dict.fromkeys((each.shown.name, each.shown.text) for each in plans)
    changes = [f"{first[0]} of {whose} to {first[1]}", *(f"{a} to {b}" for a, b in others)]
    changed = {
        "the converter's own line" if p.target.field.setting else "real equipment" for p in plans
    }
    return f"Set {one_of(changes, 'and')}? This changes {one_of(sorted(changed), 'and')}."


def _label(unit: Json) -> str:
    return _units.label(unit["unit"], unit.get("name"))
