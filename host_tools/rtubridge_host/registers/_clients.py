"""pymodbus clients, connected here so that a failure can be put in plain words."""

import re
import socket
import time
from urllib.parse import urlsplit

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from rtubridge import is_line_format
from rtubridge_host import ports
from rtubridge_host._wording import shortened
from rtubridge_host.errors import BadInput, Failure

_MODBUS_PORT = 502
_LONGEST_FRAME_BITS = {"rtu": 256 * 12, "ascii": 513 * 12}
_SILENCE_BITS = 44
_SHORTEST_SILENCE_S = 0.002


def is_tcp(url: str) -> bool:
    """HOST:PORT alone is how `run` and `status` show an address."""
    return url.lower().startswith("tcp://") or bool(re.fullmatch(r"[\w.-]+:\d+", url))


def checked_line(baud: object, form: object, framing: object) -> tuple[str, str]:
    """The framing and the format, each in its usual letter case."""
    plain_framing, plain_form = str(framing).strip().lower(), str(form).strip().upper()
    if plain_framing not in _LONGEST_FRAME_BITS:
        raise BadInput(f"framing is rtu or ascii, not {shortened(str(framing))}")
    if not is_line_format(plain_form):
        raise BadInput(
            "format is data bits 5-8, N, E or O, and stop bits 1-2, as 8N1, "
            f"not {shortened(str(form))}"
        )
    if not isinstance(baud, int | float) or not 0 < baud < 1e9:
        raise BadInput(f"baud is a number above 0, as 9600, not {shortened(repr(baud))}")
    return plain_framing, plain_form


def tcp_client(url: str, timeout_s: float) -> ModbusTcpClient:
    try:
        parts = urlsplit(url if "://" in url else f"tcp://{url}")
        host, port = parts.hostname, _MODBUS_PORT if parts.port is None else parts.port
        if not (host and port) or parts.path.strip("/") or parts.query or parts.username:
            raise ValueError
        client = ModbusTcpClient(host, port=port, timeout=timeout_s, retries=0)
        client.socket = socket.create_connection((host, port), timeout_s)
    except ValueError:
        raise BadInput(f"{url} is not like tcp://192.168.1.50:502 (ports go up to 65535)") from None
    except socket.gaierror:
        raise Failure(
            f"the name {host} is not known here. Check it, or give the address."
        ) from None
    except ConnectionRefusedError:
        raise Failure(
            f"nothing listens at {url}. Check `port` and `listen` in the converter's [tcp]."
        ) from None
    except OSError as error:
        reason = error.strerror or "no answer"
        raise Failure(f"cannot reach {url}: {reason}. Check the address and the network.") from None
    return client


class SerialClient(ModbusSerialClient):
    """Finds out by itself whether the adapter hands back what is sent, and leaves that out."""

    def __init__(self, url: str, baud: int, form: str, framing: str, timeout_s: float) -> None:
        timeout_s += _LONGEST_FRAME_BITS[framing] / baud
        super().__init__(
            url, framer=FramerType(framing), baudrate=baud, timeout=timeout_s, retries=0
        )
        self.socket = self._port = ports.open_port(url, baud, form)
        self._port.timeout = timeout_s
        self._silence_s = max(_SHORTEST_SILENCE_S, _SILENCE_BITS / baud)
        self._sent = b""
        self.echoes: bool | None = None  # known after one request whose reply differs from it

    def send(self, request: bytes, addr: object = None) -> int:
        time.sleep(self._silence_s)
        while self._port.in_waiting:
            self._port.read(self._port.in_waiting)
        self._sent = b"" if self.echoes is False else request
        return self._port.write(request) or 0

    def recv(self, size: int | None) -> bytes:
        sent, self._sent = self._sent, b""
        heard = self._read()
        if not sent:
            return heard
        # An adapter that turns round may put a zero before the echo.
        while (start := heard.lstrip(b"\0")) != sent and sent.startswith(start):
            more = heard and self._read()
            if not more:
                return heard
            heard += more
        self.echoes = start.startswith(sent)
        return (start[len(sent) :] or self._read()) if self.echoes else heard

    def _read(self) -> bytes:
        data = self._port.read(1)
        while data and len(data) < 1024 and self._port.in_waiting:
            data += self._port.read(self._port.in_waiting)
        return data
