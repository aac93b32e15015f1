"""Starts the unchanged firmware in the virtual board's child process. The flash is its folder."""

import gc
import json
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge._types import Board

_BROKEN_PIPE = 32
_BOARD: "Board" = {
    "name": "virtual",
    "chip": "virtual",
    "modbus": {"uart": 0, "tx": 0, "rx": 1},
    "device_line": {"uart": 1, "tx": 4, "rx": 5},
}


class _Supervisor:
    """A computer has no watchdog to feed, and no earlier version to fall back on."""

    on_trial = False
    rollback = ""

    def __init__(self, restart_cause: str, keeps_settings: bool) -> None:
        self.restart_cause = restart_cause
        self.keeps_settings = keeps_settings

    def feed(self) -> None:
        pass

    confirm = feed


def serve(
    restart_cause: str,
    wired_channels: "list[int]",
    *,
    keeps_settings: bool = False,
    links: "list[str] | None" = None,
    speed: float = 1,
    tcp_port: int = 0,
    unique_id: bytes = b"",
) -> None:
    from . import clock, hardware

    sys.modules["rtubridge.clock"] = clock
    sys.modules["machine"] = hardware
    hardware._unique_id = unique_id
    hardware._free_port = tcp_port
    from rtubridge.converter import Converter

    parent = hardware.parent
    parent.wired_channels = wired_channels
    supervisor = _Supervisor(restart_cause, keeps_settings)
    converter = Converter(_BOARD, hardware.ConsolePort(), supervisor)
    if hasattr(gc, "freeze"):
        gc.freeze()  # or each of the firmware's collections would walk all of CPython's modules
    started = converter._status()
    started["allow"] = converter.settings.get("tcp", {}).get("allow")
    parent.announce(json.dumps(started).encode())
    try:
        while True:
            if converter.simulation:
                converter.simulation.speed = speed
            if parent.wait(converter.scheduler.turn()):
                converter.slave.restart()  # the master has given up on whatever was in hand
    except (EOFError, OSError) as error:
        if isinstance(error, OSError) and error.args[0] != _BROKEN_PIPE:
            raise
        # The parent was killed. Its pseudo-terminals' numbers will pass to other programs.
        for name in links or ():
            os.remove(name)
