"""`rtubridge energy`."""

from typing import Annotated

import typer

from rtubridge_host.commands import options
from rtubridge_host.errors import Failure


def reset(
    unit: Annotated[str, typer.Argument(metavar="UNIT", help="One unit's number or name.")],
    yes: options.Yes = False,
    port: options.Port = None,
    timeout: options.Timeout = None,
    as_json: options.AsJson = False,
) -> None:
    """Start a total again from the inverter's own counters.

    Example: rtubridge energy reset 17
    """
    from rtubridge_host import _units, terminal
    from rtubridge_host.link import Link

    with Link(port, timeout) as link:
        names = {each["unit"]: each.get("name") for each in link.ask("status")["units"]}
        number = _units.select_one(unit, names)
        label = _units.label(number, names[number])
        question = f"Forget the energy total of unit {label}? Masters may then see it fall."
        if not (yes or terminal.confirm(question)):
            raise Failure("nothing was changed. Answer y, or pass --yes.")
        done = link.ask("reset_energy", unit=number)
    if as_json:
        terminal.print_json({"unit": number} | done)
    else:
        was = "had no energy total" if done["old_wh"] is None else f"had {_kwh(done['old_wh'])}"
        now = "Its total starts again when the inverter next answers."
        if done["new_wh"] is not None:
            now = f"Its total is now {_kwh(done['new_wh'])}."
        terminal.say(f"Unit {label} {was}. {now}")
    if not done["saved"]:
        raise Failure(
            "that could not be saved, so a restart may bring the old total back. Make room on the "
            "board or in the state folder, and run this again."
        )


def _kwh(energy_wh: int) -> str:
    return f"{energy_wh / 1000:.2f} kWh"
