"""What a Python driver's diagnosis.py gives to `scan` and `capture`, worked out from the file."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from rtubridge import modbus
from rtubridge._types import DeviceOptions
from rtubridge.drivers._notation import CONTROLS
from rtubridge.drivers._pattern import Pattern
from rtubridge.probe import Probe, by_address, modbus_reply
from rtubridge_host._declared import catalogue, lines, report
from rtubridge_host._declared.declaration import BIT_TABLES, READ_FUNCTIONS, Query, Value

if TYPE_CHECKING:
    from rtubridge.probe import Probes

_TIMEOUT_MS = 200
_MAX_SAMPLES = 24
_LIKELY_FLOATS = (1e-12, 1e15)  # two whole numbers taken for a float seldom lie between these
_CONTROLS = {byte: f"<{name}>" for name, byte in CONTROLS.items()}


class Diagnosis:
    def __init__(self, name: str) -> None:
        self._name = name
        self._declared = catalogue.declaration(name)

    def probes(self, addresses: Sequence[int] | None) -> "Probes":
        possible = self._declared.addresses()
        if possible is None:
            return self._probes_of(None), []
        return by_address(self._probes_of, possible, addresses)

    def describe(self, frame: bytes, is_request: bool) -> str | None:
        """The values of each line. Modbus frames are decoded without a driver's help."""
        shown = []
        for query in () if is_request else self._declared.queries:
            decoded = lines.decode(self._declared, query, frame)
            if isinstance(decoded, lines.Decoded):
                values = report.by_name(self._declared, query, decoded)
                shown += [f"{name} {each['text']}" for name, each in values.items()]
        line = "".join(_CONTROLS.get(byte) or _character(byte) for byte in frame)
        return f"{line} {self._name}: {', '.join(dict.fromkeys(shown))}" if shown else None

    def _probes_of(self, address: int | None) -> list[Probe]:
        declared = self._declared
        timeout_ms = declared.timeout_ms or _TIMEOUT_MS
        if declared.queries:
            query = declared.queries[0]
            frame = Pattern(query.send, *declared.check, address or 0).build({})
            return [Probe(frame, timeout_ms, partial(self._found_text, query, address))]
        value = min(declared.values, key=lambda value: value.write_only)
        request = _request(address or 1, value)
        return [Probe(request, timeout_ms, partial(_found_modbus, request), fits=self._fits)]

    def _fits(self, device: DeviceOptions, ask: Callable[[bytes], bytes]) -> bool:
        """Whether it gives a likely value at each end of every area, and not only fill."""
        blocks = [block for block in self._declared.blocks if not block.values[0].write_only]
        ends = {each.name: each for block in blocks for each in (block.values[0], block.values[-1])}
        has_reading = expects_reading = False
        for value in list(ends.values())[:_MAX_SAMPLES]:
            request = _request(device["address"], value)
            found = modbus_reply(ask(request)) or modbus_reply(ask(request))
            if not found or found[:2] != tuple(request[:2]) or not _is_likely(value, found[2]):
                return False
            has_reading = has_reading or bool(set(found[2]) - {0, 0xFF})
            expects_reading = expects_reading or bool(value.example)
        return has_reading or not expects_reading

    def _found_text(self, asked: Query, address: int | None, reply: bytes) -> list[DeviceOptions]:
        for query in self._declared.queries:
            decoded = lines.decode(self._declared, query, reply, address or 0)
            if query.send == asked.send and isinstance(decoded, lines.Decoded):
                return [{} if address is None else {"address": address}]
        return []


def _character(byte: int) -> str:
    return chr(byte) if 32 <= byte < 127 else f"<{byte:02X}>"


def _found_modbus(request: bytes, reply: bytes) -> list[DeviceOptions]:
    found = modbus_reply(reply)
    return [{"address": found[0]}] if found and found[1] == request[1] else []


def _request(address: int, value: Value) -> bytes:
    head = bytes((address, READ_FUNCTIONS[value.table]))
    return modbus.with_crc(head + modbus.pack_words([value.address, value.words]))


def _is_likely(value: Value, data: bytes) -> bool:
    if value.table in BIT_TABLES:
        return len(data) == 1
    if len(data) != 2 * value.words:
        return False
    if value.kind != "f32" or (value.missing is not None and data == value.pack(value.missing)):
        return True
    size = abs(float(value.unpack(data)))
    return size == 0 or math.isnan(size) or _LIKELY_FLOATS[0] < size < _LIKELY_FLOATS[1]
