"""Has the compiled modules share a few short names in place of their internal ones.

MicroPython keeps every name that it has loaded in RAM for good, in blocks that double in size. A
.mpy file begins with a table of its names, and its code refers to them only by position. Two names
can have the same stand-in if no module, object or function has both.
"""

import ast
from collections import defaultdict
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from rtubridge_host.installer import name_scopes

_HEADER_BYTES = 4


def shorten(
    compiled: dict[str, bytes],
    sources: dict[str, Path],
    ours: set[str],
    callers: Iterable[Path] = (),
) -> None:
    """Changes those of `compiled` that are `ours`. All three go by a module's path on a board.

    Every name that `callers` mention is kept.
    """
    trees = {name: ast.parse(source.read_bytes()) for name, source in sources.items()}
    others = [tree for name, tree in trees.items() if name not in ours]
    others += [ast.parse(path.read_bytes()) for path in callers]
    own = {name: trees[name] for name in sorted(ours)}
    tables = {name: _split(compiled[name]) for name in own}
    in_tables = {entry for _, entries, _ in tables.values() for entry in entries}
    internal = {name for name in name_scopes.internal(own, others) if _entry(name) in in_tables}
    stand_ins = _stand_ins(scope & internal for scope in name_scopes.scopes(own.values()))
    for name, (head, entries, code) in tables.items():
        compiled[name] = head + b"".join(stand_ins.get(each, each) for each in entries) + code


def _stand_ins(scopes: Iterable[set[str]]) -> dict[bytes, bytes]:
    """Gives each name the lowest number that no name in any of its scopes has."""
    neighbours: dict[str, set[str]] = defaultdict(set)
    for scope in scopes:
        for name in scope:
            neighbours[name] |= scope
    numbers: dict[str, int] = {}
    for name in sorted(neighbours, key=lambda name: (-len(neighbours[name]), name)):
        taken = {numbers.get(other) for other in neighbours[name]}
        numbers[name] = next(number for number in count() if number not in taken)
    # No Python name clashes with these.
    return {_entry(name): _entry(f"#{number}") for name, number in numbers.items()}


def _entry(name: str) -> bytes:
    """As the table holds a name of under 64 bytes. A longer one is not found, and so is kept."""
    return bytes([len(name) << 1 & 0x7F]) + name.encode() + b"\0"


def _split(mpy: bytes) -> tuple[bytes, list[bytes], bytes]:
    """What comes before the table, its entries, and the rest."""
    count, at = _number(mpy, _HEADER_BYTES)
    start = at = _number(mpy, at)[1]
    entries = []
    for _ in range(count):
        size, end = _number(mpy, at)
        if not size & 1:  # or else it is the number of a name that every build has
            end += (size >> 1) + 1
        entries.append(mpy[at:end])
        at = end
    return mpy[:start], entries, mpy[at:]


def _number(mpy: bytes, at: int) -> tuple[int, int]:
    """Seven bits to a byte, the highest first. Returns it, and where it ends."""
    value = 0
    while mpy[at] & 0x80:
        value, at = value << 7 | mpy[at] & 0x7F, at + 1
    return value << 7 | mpy[at], at + 1
