"""Room for temporary files, also on a computer whose disk is full."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path

from rtubridge_host.errors import Failure

NEEDED_BYTES = 4 << 20  # the firmware's source and bytecode, and room to spare for its settings
_IN_MEMORY = ("/dev/shm",)


def has_room(folder: str | Path) -> bool:
    try:
        return os.access(folder, os.W_OK) and shutil.disk_usage(folder).free >= NEEDED_BYTES
    except OSError:
        return False


def choose_folder() -> None:
    """Has this process keep its temporary files in memory, if the usual folder is short of room."""
    usual = ""
    with contextlib.suppress(FileNotFoundError):
        usual = tempfile.gettempdir()
    folders = [usual, os.environ.get("XDG_RUNTIME_DIR", ""), *_IN_MEMORY]
    tempfile.tempdir = next(filter(has_room, folders), usual or None)
    if not tempfile.tempdir:
        raise Failure("no folder has room for temporary files. Free some, or set TMPDIR to one.")
