"""A loop on a thread of its own, whose failure reaches whoever waits for it."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator

_SIGNAL_S = 0.25
_STOP_PATIENCE_S = 10  # a turn may be stuck in a port's driver


class Worker:
    def __init__(self, turn: Callable[[], None]) -> None:
        """`turn` is called over and over, and must return within a fraction of a second."""
        self._turn = turn
        self._stopping = threading.Event()
        self._error: Exception | None = None

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._loop, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            thread.join(_STOP_PATIENCE_S)

    def wait(self, seconds: float | None = None) -> None:
        """Raises what ended the loop, if anything does in that time."""
        end_s = time.monotonic() + (math.inf if seconds is None else seconds)
        # In short waits: a thread that is starting, or starts another, can take a signal that is
        # meant for the process. Python then leaves it for the main thread, without waking that.
        while (left_s := end_s - time.monotonic()) > 0:
            if self._stopping.wait(min(left_s, _SIGNAL_S)):
                break
        if self._error:
            raise self._error

    def _loop(self) -> None:
        try:
            while not self._stopping.is_set():
                self._turn()
        except Exception as error:
            self._error = error
            self._stopping.set()
