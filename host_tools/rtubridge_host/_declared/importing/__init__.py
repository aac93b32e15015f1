"""Makes a driver file from a maker's register table, or from what `map --csv` prints."""

from pathlib import Path
from typing import NamedTuple

import tomlkit

from rtubridge_host import _spreadsheet
from rtubridge_host._declared import areas, catalogue, check
from rtubridge_host._declared.importing import addresses, cells, columns
from rtubridge_host.errors import BadInput
from rtubridge_host.settings import toml_file

_MAX_PROBLEMS = 40


class Imported(NamedTuple):
    text: str
    notes: list[str]  # what was assumed or left out


def convert(
    path: Path,
    numbering: str | None,
    table: str | None,
    word_order: str | None,
    encoding: str | None,
    type_name: str | None = None,
) -> Imported:
    wanted = 'an "Address" column and a "Name" or "Description" column'
    sheet = _spreadsheet.read(path, columns.is_header, encoding, wanted=wanted)
    notes: list[str] = []
    rows = columns.rows(sheet, notes)
    if not rows:
        raise BadInput(f"{path} has no row with a register in it")
    numbering = numbering or addresses.numbering_of(sheet, rows, str(path))
    notes.append(addresses.EXPLAINED[numbering])
    if unused := addresses.unused_column(sheet, rows):
        notes.append(f"The column {unused} does not match the addresses, and was not used.")
    table = table or columns.table_named_in(" ".join(sheet.titles))
    values, problems = [], []
    names: set[str] = set()
    for row in rows:
        if type_name:
            row.cells.setdefault("type", type_name)
        try:
            value = cells.value(
                sheet, row, addresses.place(row, numbering), table, word_order, notes
            )
        except ValueError as error:
            problems.append(f"line {row.line}: {error}.")
            continue
        if value["name"] in names:
            value["name"] = f"{str(value['name'])[:48]}_{value['table']}_{value['address']}"
        names.add(str(value["name"]))
        values.append(value)
    if problems:
        count = "1 row" if len(problems) == 1 else f"{len(problems)} rows"
        raise BadInput(f"{path} has {count} to mend or remove:", *problems[:_MAX_PROBLEMS])
    notes = list(dict.fromkeys(notes))
    text = _written(sheet.titles[0][:100] if sheet.titles else path.stem[:100], values)
    if len(text.encode()) > toml_file.MAX_FILE_BYTES:
        raise BadInput(f"{path} has too much for one driver file. Keep the rows that you need.")
    declared = check.checked(toml_file.parse(text, str(path)), str(path))
    return Imported(text, notes + list(areas.breaks(declared)))


def driver_name(path: Path) -> str:
    name = columns.plain(path.stem)[:25].rstrip("_")
    return f"device_{name}".rstrip("_") if catalogue.name_problem(name) else name


def _written(title: str, values: list[dict[str, object]]) -> str:
    lines = [
        "# Made from a register table. Addresses are as they go on the wire.",
        f"title = {_literal(title)}",
        'protocol = "modbus"',
        "# baud = 9600",
        '# format = "8N1"',
    ]
    for value in values:
        lines += ["", "[[value]]", *(f"{key} = {_literal(each)}" for key, each in value.items())]
    return "\n".join(lines) + "\n"


def _literal(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_literal(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_literal, value)) + "]"
    if isinstance(value, str):
        plain = "".join(filter(str.isprintable, value)).translate(str.maketrans("“”„", '"""'))
        return tomlkit.string(plain).as_string()
    return str(value).lower()
