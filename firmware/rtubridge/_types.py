"""The shapes of settings, boards and the launcher. Import it only under TYPE_CHECKING."""

from collections.abc import Generator, Iterator
from typing import Any, Literal, Protocol, TypedDict

Json = dict[str, Any]
# One [[device]] table. Beyond `unit`, `driver` and `simulated`, its driver decides the keys.
DeviceOptions = dict[str, Any]
# Work done in steps. Each yields 0, or how many milliseconds it could sleep.
Steps = Generator[int, None, None]
ServiceKey = Literal["tcp", "wifi"]


class _LineBasics(TypedDict):
    baud: int
    format: str
    echo: bool


class LineSettings(_LineBasics, total=False):
    frame_gap: int
    write_timeout_ms: int  # the Modbus line always has this
    framing: str


class _SettingsBasics(TypedDict):
    version: int
    modbus: LineSettings
    device_line: LineSettings
    device: list[DeviceOptions]


class Settings(_SettingsBasics, total=False):
    tcp: Json
    wifi: Json


class Remainder(TypedDict):
    """What there is beyond the settings in use, when a part of the stored ones is left out."""

    stored: Any  # all of the settings
    left_out: list[list[str]]  # each part, and the reason
    problem: str  # the same in words


# The settings to serve, or None for the factory's; what is wrong, in words; and what they lack.
Found = tuple[Settings | None, str, Remainder | None]


class _WiringBasics(TypedDict):
    uart: int
    tx: int
    rx: int


class Wiring(_WiringBasics, total=False):
    de: int
    reply_interrupt: bool


class _BoardBasics(TypedDict):
    name: str
    chip: str
    modbus: Wiring
    device_line: Wiring


class Board(_BoardBasics, total=False):
    arch: str
    switches: dict[str, int]
    leds: dict[str, int | str]


class Supervisor(Protocol):
    """What started the converter: on a board, the launcher in rtubridge_boot.py."""

    on_trial: bool
    rollback: str
    restart_cause: str

    def feed(self) -> None:
        """Keeps the watchdog from restarting the board."""

    def confirm(self) -> None:
        """Keeps the version that is on trial."""


class Service(Protocol):
    """What a table of the settings turns on. Its module has `start(settings, site, capture)`."""

    def run(self) -> Iterator[int]:
        """Its task."""

    def status(self) -> Json:
        """Its part of the console's `status`."""

    def counters(self, clear: bool) -> Json:
        """Its part of the console's `diag`."""

    def close(self) -> None:
        """Gives back what it holds."""
