"""The JSON console on USB. docs/console.md gives the protocol.

It is loaded when a host first speaks, which in a cabinet may be never.
"""

from micropython import const

from rtubridge import loader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any

    from rtubridge._site import Site
    from rtubridge._types import Board, Json, Remainder, Settings, Steps
    from rtubridge.capture import Capture
    from rtubridge.console.session import Port
    from rtubridge.modbus._port import ModbusPort

_IDLE_MS = const(1000)
_CTRL_C = const(3)


class _Desk:
    """All that the console is given. Each command is a function of this and its request."""

    board: "Board"
    # For `selftest`, which borrows the Modbus line and then has the loop follow it.
    modbus: "ModbusPort"
    follow_modbus: "Callable[[], None]"
    holds_modbus = False
    started_ms = 0

    def __init__(
        self,
        site: "Site",
        capture: "Capture",
        quiet_moment: "Callable[[], Steps]",
        apply: "Callable[[Settings, bool, Remainder | None], None]",
        status: "Callable[[], Json]",
        counters: "Callable[[bool], Json]",
    ) -> None:
        self.site = site
        self.capture = capture
        self.apply = apply  # takes up checked settings, and saves them if told to
        self.status = status  # of the board and its services
        self.counters = counters  # of the lines and the services; clears them if told to
        self._quiet_moment = quiet_moment

    def quiet_moment(self) -> "Steps":
        return self._quiet_moment()

    def run(self, request: "Json") -> "Generator[int, None, Json]":
        # No generator of its own: each level takes stack, which an import and the interrupt need.
        return loader.load("console._commands").run(self, request)  # type: ignore[no-any-return]

    def with_room(self, work: "Generator[int, None, Any]") -> "Generator[int, None, Any]":
        """Stops serving for `work`, so that even a full board can be given other settings."""
        yield from self.quiet_moment()
        self.site.make_room()
        try:
            return (yield from work)
        finally:
            if not self.site.units:
                self.apply(self.site.settings, False, None)


def _serve_when_spoken_to(port: "Port", desk: _Desk) -> "Steps":
    while True:
        byte = port.read_byte()
        if byte < 0:
            yield _IDLE_MS
            continue
        yield from desk.quiet_moment()  # an import is one long step
        try:
            loader.load("console._commands")
            yield from loader.load("console.session").serve_console(port, desk, byte)
        except MemoryError:
            if byte == _CTRL_C:
                raise KeyboardInterrupt  # so that `flash` gets in, however full the heap
            yield 0  # the host loses one command, and the lines nothing
