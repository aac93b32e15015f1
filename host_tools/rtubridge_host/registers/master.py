"""Reaches a unit as a Modbus master, through an RS-485 adapter or at tcp://HOST:PORT."""

import logging
import struct
from collections.abc import Callable, Sequence
from typing import Any

from pymodbus.exceptions import ConnectionException, ModbusException

from rtubridge.modbus import ILLEGAL_FUNCTION, STATUS_ADDRESS
from rtubridge.modbus._handler import NO_SUCH_UNIT
from rtubridge_host import status_block
from rtubridge_host._units import NoSuchUnit
from rtubridge_host.errors import BadInput, Failure
from rtubridge_host.link import Json
from rtubridge_host.registers import _clients
from rtubridge_host.registers.maps import known_driver
from rtubridge_host.registers.refusals import CONVERTER, DEVICE

_DEFAULT_TIMEOUT_S = 2.0
_PRODUCT_CODE = 1
_Call = Callable[..., Any]


class ModbusAccess:
    def __init__(
        self,
        url: str,
        baud: int,
        form: str,
        timeout_s: float | None,
        driver: str | None = None,
        framing: str = "rtu",
    ) -> None:
        """`driver` is for a unit that cannot say what it is: the equipment itself, for one."""
        framing, form = _clients.checked_line(baud, form, framing)
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._url = url
        self._line = f"{baud} {form} {framing.upper()}"
        self._driver = driver and known_driver(driver)
        self._is_tcp = _clients.is_tcp(url)
        self._refuser = ""
        self._failed_writes: dict[int, int] = {}  # of each converter's unit, as last read
        timeout_s = timeout_s or _DEFAULT_TIMEOUT_S
        self._client = (
            _clients.tcp_client(url, timeout_s)
            if self._is_tcp
            else _clients.SerialClient(url, baud, form, framing, timeout_s)
        )

    def __enter__(self) -> "ModbusAccess":
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def units(self, only: int | None) -> list[Json]:
        if only is None:
            raise BadInput("over Modbus, say which UNIT")
        unit = {"unit": only, "driver": self._driver or self._identify(only), "fault": None}
        block = self.read(only, "holding", STATUS_ADDRESS, len(status_block.FIELDS))
        if isinstance(block, int):
            return [unit | {"simulated": False, "state": "online", "age_s": None, "forced": 0}]
        state, age_s, *_, simulated, forced = struct.unpack(f">{len(block) // 2}H", block)
        self._failed_writes[only] = _failed_writes_in(block)
        unit["state"] = dict(enumerate(status_block.STATE_NAMES)).get(state, "unknown")
        unit["age_s"] = None if age_s == 0xFFFF else age_s
        return [unit | {"simulated": simulated == 1, "forced": forced}]

    def read(self, unit: int, table: str, address: int, count: int) -> bytes | int:
        """A coil or a discrete input comes as a register that is 0 or 1."""
        client = self._client
        call = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[table]
        reply = self._ask(unit, call, address, count=count)
        if reply.isError():
            return int(reply.exception_code)
        words = reply.bits[:count] if table in ("coil", "discrete") else reply.registers
        if len(words) != count:
            raise Failure(f"unit {unit} sent {len(words)} registers for {count}")
        return struct.pack(f">{count}H", *words)

    def write(self, unit: int, address: int, words: list[int], table: str = "holding") -> int:
        """One word goes by function 06 or 05, and more by 16 or 15."""
        client = self._client
        if isinstance(client, _clients.SerialClient) and client.echoes is None:
            self.read(unit, table, address, 1)  # a write's echo would pass for its reply
        if table == "coil":
            bits = [bool(word) for word in words]
            reply = self._write(unit, client.write_coil, client.write_coils, address, bits)
        else:
            reply = self._write(unit, client.write_register, client.write_registers, address, words)
        code = int(reply.exception_code) if reply.isError() else 0
        self._refuser = self._who_refused(unit) if code == ILLEGAL_FUNCTION else ""
        if self._is_tcp and self._refuser == CONVERTER:
            raise Failure(
                f"unit {unit} takes no writes over TCP (exception 01). They need `allow_writes = "
                "true` in the converter's [tcp], and for some drivers in the [[device]] too."
            )
        return code

    def refuser(self) -> str:
        """Who gave the last write exception 01: CONVERTER, DEVICE, or "" if that is not known."""
        return self._refuser

    def _who_refused(self, unit: int) -> str:
        """A converter counts the writes that it passed on and that failed, and not its refusals."""
        if unit not in self._failed_writes:
            return DEVICE if self._driver else CONVERTER * self._is_tcp
        try:
            block = self.read(unit, "holding", STATUS_ADDRESS, len(status_block.FIELDS))
        except Failure:
            return ""
        if isinstance(block, int):
            return ""
        before, self._failed_writes[unit] = self._failed_writes[unit], _failed_writes_in(block)
        return CONVERTER if self._failed_writes[unit] == before else DEVICE

    def _write(
        self, unit: int, one: _Call, many: _Call, address: int, values: Sequence[int]
    ) -> Any:
        if len(values) == 1:
            return self._ask(unit, one, address, values[0])
        return self._ask(unit, many, address, values)

    def _identify(self, unit: int) -> str:
        reply = self._ask(unit, self._client.read_device_information, read_code=1)
        if reply.isError() or reply.information.get(0) != b"rtubridge":
            raise BadInput(f"unit {unit} is not an rtubridge. Say what it is with --driver.")
        product: str = reply.information[_PRODUCT_CODE].decode(errors="replace")
        return product if product == "summary" else known_driver(product)

    def _ask(self, unit: int, call: _Call, *arguments: object, **keys: int) -> Any:
        try:
            reply = call(*arguments, device_id=unit, **keys)
        except (ConnectionException, OSError):
            if self._is_tcp:
                raise Failure(
                    f"{self._url} closed the connection. Check that `allow` in the converter's "
                    "[tcp] includes this computer."
                ) from None
            raise Failure(f"{self._url} was unplugged or closed") from None
        except ModbusException:
            if self._is_tcp:
                raise Failure(
                    f"no reply from unit {unit} at {self._url}. Check the unit, or raise --timeout."
                ) from None
            raise Failure(
                f"no reply from unit {unit} on {self._url} at {self._line}. "
                "Check the unit, --baud, --format, --framing, and that A and B are not swapped."
            ) from None
        if self._is_tcp and reply.isError() and reply.exception_code == NO_SUCH_UNIT:
            raise NoSuchUnit(f"there is no unit {unit} at {self._url} (exception 0A)")
        return reply


def _failed_writes_in(block: bytes) -> int:
    at = 2 * [field.name for field in status_block.FIELDS].index("link_failed_writes")
    return int.from_bytes(block[at : at + 2], "big")
