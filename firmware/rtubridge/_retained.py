"""What drivers must remember through a restart, such as energy counters. Loaded only for them.

Flash wears out, so writes are rationed: one is earned for every six hours of running, and up to
five can be saved up. The file holds how many are left, so that restarting earns none.
"""

import json
import os

from micropython import const

from rtubridge.clock import ticks_add, ticks_diff, ticks_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterator

FILE = "rtubridge-retained.json"
_TEMPORARY = "rtubridge-retained.tmp"
_MAX_FILE_BYTES = const(32768)
_MAX_RECORDS = const(80)
_MAX_WRITES = const(5)
_EARNING_S = const(6 * 3600)
_URGENT_S = const(2)  # once writes grow scarce, news that comes together shares one
_SETTLED_S = const(15 * 60)
# What is known of a record that is in use.
_SAVED = const(0)
_CHANGED = const(1)
_URGENT = const(2)


class Retained:
    """Lists of whole numbers by name. It outlives a change of settings."""

    def __init__(self) -> None:
        self._writes_left, self._records = _read(FILE) or _read(_TEMPORARY) or (_MAX_WRITES, {})
        self._states: dict[str, int] = {}
        self._earning_s = 0
        self._unchanged_s: int | None = None  # None while the file holds every record
        self._urgent_s: int | None = None

    def get(self, name: str) -> "list[int]":
        self._states.setdefault(name, _SAVED)
        return self._records.get(name, [])

    def put(self, name: str, numbers: "list[int]", is_urgent: bool = False) -> None:
        """Urgent news is saved at once if the ration allows; the rest when it stops changing."""
        if numbers != self.get(name):
            if name not in self._records and len(self._records) >= _MAX_RECORDS:
                self._forget_unused()
            self._records[name] = numbers
            self._states[name] = self._states[name] or _CHANGED
            self._unchanged_s = 0
        if is_urgent and self._states[name] == _CHANGED:
            self._states[name] = _URGENT
            self._urgent_s = 0

    def save_now(self) -> bool:
        """For a user's command, which the ration does not cover. Returns whether it was saved."""
        if self._unchanged_s is not None:
            self._writes_left += 1
            self._save()
        return self._unchanged_s is None

    def _forget_unused(self) -> None:
        """Those of devices that have not been in the settings since the last restart."""
        self._records = {
            name: self._records[name] for name in self._records if name in self._states
        }

    def run(self, quiet_moment: "Callable[[], Iterator[int]]") -> "Generator[int, None, None]":
        second_ms = ticks_ms()
        while True:
            elapsed_s = ticks_diff(ticks_ms(), second_ms) // 1000
            second_ms = ticks_add(second_ms, 1000 * elapsed_s)
            if (elapsed_s or self._urgent_s is not None) and self._is_due(elapsed_s):
                yield from quiet_moment()
                self._save()
            yield 1000

    def _is_due(self, elapsed_s: int) -> bool:
        self._earning_s += elapsed_s
        is_spare = False
        if self._earning_s >= _EARNING_S:
            self._earning_s = 0
            is_spare = self._writes_left == _MAX_WRITES
            self._writes_left = min(self._writes_left + 1, _MAX_WRITES)
        if self._unchanged_s is None:
            return False
        self._unchanged_s += elapsed_s
        if self._urgent_s is not None:
            self._urgent_s += elapsed_s
            # The last write is kept for when everything has come to rest, as inverters do at night.
            if self._writes_left > (1 if self._urgent_s >= _URGENT_S else 3):
                return True
        return is_spare or (self._unchanged_s >= _SETTLED_S and self._writes_left > 0)

    def _save(self) -> None:
        self._writes_left -= 1
        self._urgent_s = None
        try:
            with open(_TEMPORARY, "w") as file:
                file.write(json.dumps([self._writes_left, self._records]))
            os.rename(_TEMPORARY, FILE)
        except (OSError, MemoryError):
            self._unchanged_s = 0  # a full flash must not stop the serving; try again later
            return
        self._unchanged_s = None
        for name in self._states:
            self._states[name] = _SAVED


def _read(name: str) -> "tuple[int, dict[str, list[int]]] | None":
    """FAT deletes the old file before it renames the new one, so either may be the one to read."""
    try:
        if os.stat(name)[6] > _MAX_FILE_BYTES:
            return None
        with open(name, "rb") as file:
            writes_left, records = json.loads(file.read())
        for numbers in records.values():
            if any(not isinstance(number, int) or number < 0 for number in numbers + [writes_left]):
                return None
        return min(writes_left, _MAX_WRITES), records
    except (OSError, ValueError, TypeError, AttributeError, RuntimeError):
        return None
