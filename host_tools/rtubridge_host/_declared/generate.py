"""Writes the modules of a declared device. What the file said goes in only through `ascii`."""

import math
import struct

from rtubridge import modbus
from rtubridge_host._declared import areas, lines
from rtubridge_host._declared.declaration import READ_FUNCTIONS, Block, Declaration, Value

_MASKS = {
    "holding": modbus.HOLDING,
    "input": modbus.INPUT,
    "both": modbus.HOLDING | modbus.INPUT,
    "coil": modbus.COILS,
    "discrete": modbus.DISCRETE,
}
_TRENDS = 4


def modules(name: str, declared: Declaration) -> dict[str, str]:
    """Their source, by path in a plug-in folder."""
    is_text = declared.protocol == "text"
    simulator = "_text import TextSimulator" if is_text else "_modbus import ModbusSimulator"
    sources = {
        f"drivers/{name}/options.py": _options(declared),
        f"drivers/{name}/registers.py": _registers(declared),
        f"drivers/{name}/driver.py": _driver(declared),
        f"drivers/{name}/diagnosis.py": _diagnosis(name, declared),
        f"models/{name}.py": _model(declared),
        f"simulators/{name}.py": [f"from rtubridge_host.simulators.{simulator} as SIMULATOR"],
    }
    return {path: "\n".join(source) + "\n" for path, source in sources.items()}


def _options(declared: Declaration) -> list[str]:
    source = ["from rtubridge.options import Flag, Integer"]
    constants = {
        "TITLE": declared.title,
        "BAUD": declared.baud,
        "FORMAT": declared.format,
        "DATA_BITS": declared.data_bits,
        "ALONE": declared.listens,
    }
    if declared.protocol == "modbus":
        constants["PROTOCOL"] = "modbus"
    source += [f"{key} = {value!a}" for key, value in constants.items()] + ["OPTIONS = {"]
    if possible := declared.addresses():
        source.append(f'"address": Integer({possible[0]}, {possible[-1]}, "its own address", 1),')
    if declared.protocol == "modbus":
        source.append('"allow_writes": Flag("let the master write to it", False),')
    return [*source, "}"]


def _registers(declared: Declaration) -> list[str]:
    functions = {modbus.READ_HOLDING, modbus.READ_INPUT}  # for the status block, if nothing else
    for value in declared.values:
        functions.add(READ_FUNCTIONS[value.table])
        if value.allowed and value.table == "coil":
            functions |= {modbus.WRITE_COIL, modbus.WRITE_COILS}
        elif value.allowed:
            functions |= {modbus.WRITE_ONE, modbus.WRITE_MANY}
    trends = [value for value in declared.values if value.trend]
    if not trends:
        plain = (each for each in declared.values if each.trend is None and not each.write_only)
        trends = [each for each in plain if each.kind != "text" and not each.bits][:_TRENDS]
    source = ["from struct import unpack", "from rtubridge.regmap import Area, Field, RegisterMap"]
    source.append("_AREAS = []")
    for block in declared.blocks:
        # One statement for each field, as MicroPython parses a long one with much RAM.
        source.append("_fields = []")
        source += [f"_fields.append({_field(value, value in trends)})" for value in block.values]
        source.append(f"_AREAS.append(Area(*{_area(block)!a}, fields=_fields))")
    places = {id(block): index for index, block in enumerate(declared.blocks)}
    groups = [[places[id(block)] for block in group] for group in areas.joined(declared)]
    source.append(f"_JOINED = [[_AREAS[index] for index in group] for group in {groups!a}]")
    return [*source, f"MAP = RegisterMap({tuple(sorted(functions))}, _AREAS, (), _JOINED)"]


def _area(block: Block) -> tuple[str, int, int, int]:
    mask = modbus.WRITE_ONLY if block.values[0].write_only else _MASKS[block.table]
    return block.name, mask, block.first, block.last


def _field(value: Value, is_trend: bool) -> str:
    per_unit = 1 / value.scale
    divisor = per_unit.numerator if per_unit.denominator == 1 else float(per_unit)
    codes = value.codes and {code: text or "blank" for code, text in value.codes.items()}
    is_nan = value.missing is not None and math.isnan(value.missing)
    keywords = {
        "kind": value.kind,
        "words": value.words,
        "low_word_first": value.low_word_first,
        "allowed": value.allowed,
        "codes": codes,
        "bits": value.bits,
        "missing": None if is_nan else value.missing,  # NaN is never a value anyway
        "trend": is_trend,
    }
    if value.alarms and value.bits:
        keywords["normal"] = ~sum(1 << bit for bit in value.alarms)
    elif value.alarms and value.codes:
        keywords["normal"] = tuple(code for code in value.codes if code not in value.alarms)
    if value.manual:
        keywords["manual"] = value.manual
    arguments = [ascii(each) for each in (value.address, value.name, value.about, value.unit)]
    sources = {key: ascii(each) for key, each in keywords.items()}
    if value.kind == "f32" and value.allowed:
        # A board may parse a float's digits a step off, and would then refuse the limit itself.
        form = f">{len(value.allowed)}f"
        sources["allowed"] = f"unpack({form!a}, {struct.pack(form, *value.allowed)!a})"
    arguments += [ascii(divisor), *(f"{key}={each}" for key, each in sources.items())]
    return f"Field({', '.join(arguments)})"


def _driver(declared: Declaration) -> list[str]:
    engine = "_listening import Listening" if declared.listens else "_text import Polled"
    engine = engine if declared.protocol == "text" else "_mirror import Mirror"
    source = [f"from rtubridge.drivers.{engine} as _Engine"]
    body = []
    if declared.protocol == "text":
        source.append("from rtubridge.drivers._text_value import TextValue")
        replies: dict[object, list[object]] = {}
        for query in declared.queries:
            replies.setdefault(query.send, []).append(query.accepted)
        body += [f"CHECK = {declared.check!a}", f"QUERIES = {tuple(replies.items())!a}"]
        body.append("VALUES = {}")
        for value in declared.values:
            body.append(f"VALUES[{value.name!a}] = TextValue{value.reader_arguments()!a}")
    for key, duration_ms in (("POLL_MS", declared.every_ms), ("TIMEOUT_MS", declared.timeout_ms)):
        if duration_ms:
            body.append(f"{key} = {duration_ms:d}")
    return [*source, "class DRIVER(_Engine):", *(f"    {line}" for line in body or ["pass"])]


def _diagnosis(name: str, declared: Declaration) -> list[str]:
    source = [
        "from rtubridge_host._declared.diagnosis import Diagnosis",
        f"_diagnosis = Diagnosis({name!a})",
        "SCAN_ORDER = None",  # a reply seldom proves which device it is from
        f"FORMATS = {tuple(dict.fromkeys((declared.format, '8N1', '8E1')))!a}",
    ]
    source += ["describe = _diagnosis.describe"] if declared.queries else []
    return source if declared.listens else [*source, "probes = _diagnosis.probes"]


def _model(declared: Declaration) -> list[str]:
    sampled: dict[str, bytes | int] = {}
    for query in declared.queries:
        decoded = lines.decode(declared, query, query.example) if query.example else ""
        sampled = sampled if isinstance(decoded, str) else decoded.registers | sampled
    start = []
    for value in declared.values:
        data = sampled.get(value.name)
        if value.example is not None or not isinstance(data, bytes):
            data = value.pack(_example(value))
        if any(data) or value.missing is not None:
            table = modbus.HOLDING if value.table == "both" else _MASKS[value.table]
            start.append((table, value.address, data))
    return [
        "from rtubridge.models._steady import Steady",
        "class MODEL(Steady):",
        f"    START = {tuple(start)!a}",
    ]


def _example(value: Value) -> float | str:
    if value.example is not None:
        return value.example
    if value.kind == "text":
        return ""
    spans = zip(value.allowed[::2], value.allowed[1::2], strict=True)
    if value.allowed and not any(low <= 0 <= high for low, high in spans):
        return value.allowed[0]
    return min(value.codes, key=abs) if value.codes else int(value.missing == 0)
