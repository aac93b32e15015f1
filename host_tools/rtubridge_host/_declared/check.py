"""Reads a driver file into a `Declaration`, or reports every problem that it has."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rtubridge import settings
from rtubridge.drivers._notation import CHECKSUMS
from rtubridge.modbus import STATUS_ADDRESS
from rtubridge.options import Integer, Option, parse_table
from rtubridge_host._declared import areas, keys, lines, queries, values
from rtubridge_host._declared.declaration import (
    BIT_TABLES,
    TABLES,
    Declaration,
    Query,
    Value,
    field_name,
)
from rtubridge_host.errors import BadInput, suggestion
from rtubridge_host.settings import toml_file

if TYPE_CHECKING:
    from rtubridge.options import Problem

MAX_QUERIES = 32
STATUS_BLOCK = range(STATUS_ADDRESS, STATUS_ADDRESS + 0x18)
_MAX_VALUES = 512
_MAX_SHOWN_CHARACTERS = 60
_TEXT_KEYS: dict[str, Option] = {
    "checksum": keys.Word(CHECKSUMS, ""),
    "check_as": keys.Word(("byte", "hex"), "", "byte"),
    "number": values.NUMBER,
    "query": keys.Anything(""),
}
_KEYS: dict[str, Option] = {
    "title": keys.Text(100, ""),
    "protocol": keys.Word(("modbus", "text"), ""),
    "baud": settings.line_options()["baud"],
    "format": settings.line_options()["format"],
    "every_s": keys.Number(""),
    "timeout_ms": Integer(20, 3000, ""),
    "value": keys.Anything(""),
    **_TEXT_KEYS,
}


def load(path: Path) -> Declaration:
    return checked(toml_file.read(path), str(path))


def checked(raw: dict[str, object], origin: str) -> Declaration:
    problems: list[Problem] = []
    declaration = _declaration(raw, problems)
    if not problems:
        _check_examples(declaration, problems)
    if problems:
        count = "1 problem" if len(problems) == 1 else f"{len(problems)} problems"
        raise BadInput(f"{origin} has {count}:", *(_worded(*problem) for problem in problems))
    return declaration


def doubts(declaration: Declaration) -> list[str]:
    """What is allowed, but is seldom meant."""
    found = []
    for table, base in (("input", 30001), ("holding", 40001)):
        named = [(each.address, each.name) for each in declaration.values if each.table == table]
        address, name = min(named, default=(0, ""))
        if base <= address < base + 9999:
            found.append(
                f"{name} has the address {address}. If that is the manual's {base // 10000}xxxx "
                f"number, the address on the wire is {address - base}."
            )
    if declaration.check[0] and not _has_check(declaration.queries):
        found.append("there is a checksum, but no layout has a {check}")
    return [*found, *areas.breaks(declaration)]


def _declaration(raw: dict[str, object], problems: "list[Problem]") -> Declaration:
    top = parse_table("", raw, _KEYS, problems)
    report = keys.Report("", raw, problems)
    protocol = top.get("protocol", "")
    if "protocol" not in raw:
        report("protocol", 'is required: "modbus" or "text"')
    for key in _TEXT_KEYS:
        if protocol == "modbus" and key in raw:
            report(key, 'is only for protocol = "text"')
    if "every_s" in top and not 0.05 <= top["every_s"] <= 3600:
        report("every_s", "must be from 0.05 to 3600 seconds")
    tables = _tables("value", _MAX_VALUES, report)
    number = top.get("number", "decimal")
    found = [values.check(n, each, protocol, number, problems) for n, each in enumerate(tables, 1)]
    sound = [value for value in found if value]
    names = [values.name_of(table) for table in tables]
    for name in sorted({name for name in names if name and names.count(name) > 1}):
        problems.append((f"the name {name}", None, "is given to more than one value", ()))
    _check_places(sound, problems)
    blocks = areas.blocks_of(sound)
    words = areas.size(blocks)
    if words > areas.MAX_WORDS:
        message = (
            f"take {words} registers, with the gaps among them. The limit is {areas.MAX_WORDS}"
        )
        problems.append(("the values", None, message, ()))
    asked = []
    if protocol == "text" or (not protocol and "query" in raw):
        named = {name: value for name, value in zip(names, found, strict=True) if name}
        asked = _queries(named, report, problems)
    check = top.get("checksum", ""), top.get("check_as", "byte")
    data_bits = 8 if protocol == "modbus" or _needs_eight_bits(asked, check) else 7
    if int(top.get("format", "8")[0]) < data_bits:
        report("format", f"is too narrow: this protocol needs {data_bits} data bits")
    return Declaration(
        top.get("title") or f"A {protocol} device",
        protocol,
        top.get("baud", 0),
        top.get("format", ""),
        data_bits,
        sound,
        blocks,
        asked,
        check,
        round(top["every_s"] * 1000) if "every_s" in top else None,
        top.get("timeout_ms"),
    )


def _tables(key: str, most: int, report: keys.Report) -> list[object]:
    tables = report.given.get(key)
    if isinstance(tables, list) and 0 < len(tables) <= most:
        return tables
    report.given = {each: given for each, given in report.given.items() if each != key}
    count = f"; there are {len(tables)}" if isinstance(tables, list) else ""
    report(key, f"needs 1 to {most} [[{key}]] tables, in double brackets{count}")
    return []


def _check_places(sound: list[Value], problems: "list[Problem]") -> None:
    owners: dict[tuple[str, int], Value] = {}
    for value in sound:
        addresses = range(value.address, value.last + 1)
        clashes = []
        for space in sorted(TABLES[value.table]):
            for address in addresses:
                other = owners.setdefault((space, address), value)
                if other is not value:
                    clashes.append(f"overlaps {other.name} ({_place(other)})")
        if value.last > 0xFFFF:
            clashes.append("runs past 65535, the last address")
        if value.table not in BIT_TABLES and any(each in STATUS_BLOCK for each in addresses):
            clashes.append("overlaps the status block, which every unit has at 0xF000 to 0xF017")
        for clash in dict.fromkeys(clashes):
            problems.append((f"{value.name} ({_place(value)})", None, clash, ()))


def _place(value: Value) -> str:
    return (
        f"addresses {value.address} to {value.last}" if value.words > 1 else f"address {value.last}"
    )


def _queries(
    named: dict[str, Value | None], report: keys.Report, problems: "list[Problem]"
) -> list[Query]:
    tables = _tables("query", MAX_QUERIES, report)
    found = [queries.check(n, each, named, problems) for n, each in enumerate(tables, 1)]
    asked = [query for query in found if query]
    if len({bool(query.send) for query in asked}) > 1:
        message = "must all have `send`, or none: a device is either asked or listened to"
        problems.append(("the queries", None, message, ()))
    if "checksum" not in report.given and _has_check(asked):
        report("checksum", "is required for {check}: " + ", ".join(CHECKSUMS))
    used = {field_name(part) for query in asked for part in query.reply}
    if asked and len(asked) == len(found):
        for name in named:
            if name not in used:
                problems.append((name, None, f"is in no reply. Write {{{name}}} in one", ()))
    return asked


def _has_check(asked: list[Query]) -> bool:
    return any("check" in query.send + query.reply for query in asked)


def _needs_eight_bits(asked: list[Query], check: tuple[str, str]) -> bool:
    parts = [part for query in asked for part in query.send + query.reply]
    if _has_check(asked) and check[1] == "byte" and check[0] not in ("", "xor", "sum7"):
        return True
    return not all(part.isascii() for part in parts if isinstance(part, bytes))


def _check_examples(declaration: Declaration, problems: "list[Problem]") -> None:
    for position, query in enumerate(declaration.queries, 1):
        if query.example is not None:
            outcome = lines.decode(declaration, query, query.example)
            if isinstance(outcome, str):
                problems.append((f"query {position}.example", None, outcome, ()))


def _worded(key: str, value: object, message: str, names: Sequence[object]) -> str:
    where = key.lstrip(".").replace(".", ": ", 1)
    is_unknown = message.startswith("is not a setting")
    message = message.replace("is not a setting", "is not a key").rstrip(".")
    end = "" if message.endswith("?") else "."
    if value is None:
        return f"{where} {message}{end}"
    shown = json.dumps(value, default=str, ensure_ascii=False)
    if len(shown) > _MAX_SHOWN_CHARACTERS:
        shown = shown[:_MAX_SHOWN_CHARACTERS] + "..."
    hint = suggestion(key.rpartition(".")[2] if is_unknown else str(value), names)
    return f"{where} = {shown} {message}{end}{hint}"
