"""Output for a command that serves: a log that is closed, full or unread never ends or halts it."""

import contextlib
import io
import os
import select
import sys
from collections.abc import Iterator
from typing import Any, TextIO

_PATIENCE_S = 0.1
_PIECE_BYTES = 512  # what any pipe that is writable takes without waiting


class _LossyFile(io.FileIO):
    def write(self, data: Any) -> int:
        with contextlib.suppress(OSError):
            if select.select([], [self], [], _PATIENCE_S)[1]:
                return os.write(self.fileno(), data[:_PIECE_BYTES])
        return len(data)


@contextlib.contextmanager
def as_log() -> Iterator[None]:
    """Meanwhile, what standard output or standard error cannot take is dropped."""
    with (
        contextlib.redirect_stdout(_lossy(sys.stdout)),
        contextlib.redirect_stderr(_lossy(sys.stderr)),
    ):
        yield


def _lossy(stream: TextIO | None) -> TextIO:
    if stream is None:  # it was closed before we started
        return io.StringIO()
    if sys.platform == "win32":  # where `select` takes only sockets
        return stream
    try:
        file = _LossyFile(stream.fileno(), "w", closefd=False)
    except OSError:  # it is no file
        return stream
    buffer = io.BufferedWriter(file)
    return io.TextIOWrapper(buffer, stream.encoding, stream.errors, line_buffering=True)
