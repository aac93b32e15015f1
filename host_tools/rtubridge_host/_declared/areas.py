"""Groups a file's values into areas, and joins the areas that one request could read across.

The device is asked for each area by itself, and for the registers between two joined areas apart
from both. So a device that refuses those registers still gives all its values.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from rtubridge.modbus import STATUS_ADDRESS
from rtubridge_host._declared.declaration import BIT_TABLES, TABLES, Block, Declaration, Value

MAX_WORDS = 1024  # each unit keeps them in the board's RAM
_MAX_GAP = 32  # reading this many registers for nothing takes about as long as a second request
_MAX_READ_REGISTERS = 125
_MAX_READ_BITS = 2000


class Neighbours(NamedTuple):
    """Two areas that one read of `table` could reach."""

    table: str
    low: Block
    high: Block

    @property
    def gap(self) -> int:
        return self.high.first - self.low.last - 1


def blocks_of(values: list[Value]) -> list[Block]:
    blocks: list[Block] = []
    newest: dict[str, Block] = {}  # by address space
    for value in sorted(values, key=lambda value: value.address):
        spaces = TABLES[value.table]
        block = newest.get(min(spaces))
        is_newest = all(newest.get(space) is block for space in spaces)
        if not (block and is_newest and _adjoins(block.values[-1], value)):
            block = Block(value.area or ("values" if value.table == "both" else value.table), [])
            blocks.append(block)
        block.values.append(value)
        newest.update(dict.fromkeys(spaces, block))
    # In the order of the file, which is the order in which people want to see them.
    order = {id(value): index for index, value in enumerate(values)}
    return sorted(blocks, key=lambda block: min(order[id(value)] for value in block.values))


def _adjoins(last: Value, value: Value) -> bool:
    is_alike = (last.table, last.area, last.write_only) == (
        value.table,
        value.area,
        value.write_only,
    )
    crosses_status = last.last < STATUS_ADDRESS <= value.address
    return is_alike and value.address - last.last - 1 <= _MAX_GAP and not crosses_status


def size(blocks: list[Block]) -> int:
    return sum(block.last + 1 - block.first for block in blocks)


def joined(declared: Declaration) -> list[list[Block]]:
    """Groups of two or more areas, each in rising order. The nearest are joined first."""
    groups = {id(block): [block] for block in declared.blocks}
    room = MAX_WORDS - size(declared.blocks)
    for pair in sorted(_neighbours(declared), key=lambda pair: pair.gap):
        low, high = groups[id(pair.low)], groups[id(pair.high)]
        is_free = low[-1] is pair.low and high[0] is pair.high
        if is_free and pair.gap <= room and not _would_mix_tables(pair, declared.blocks):
            room -= pair.gap
            low += high
            groups.update((id(block), low) for block in high)
    return [each for block in declared.blocks if _leads(block, each := groups[id(block)])]


def breaks(declared: Declaration) -> Iterator[str]:
    """Says where a read that the device may take would get exception 02 from the converter."""
    pairs = [pair for group in joined(declared) for pair in pairwise(group)]
    made = {(id(low), id(high)) for low, high in pairs}
    room = MAX_WORDS - size(declared.blocks) - sum(high.first - low.last - 1 for low, high in pairs)
    for pair in _neighbours(declared):
        if (id(pair.low), id(pair.high)) not in made and declared.protocol == "modbus":
            why = f"the map would take over {MAX_WORDS} registers"
            if pair.gap <= room:
                why = 'values with table = "both" lie among others there'
            yield (
                f"One request cannot read from {pair.low.values[-1].name} ({pair.table} "
                f"{pair.low.last}) to {pair.high.values[0].name} ({pair.high.first}), as {why}."
            )


def _leads(block: Block, group: list[Block]) -> bool:
    return len(group) > 1 and group[0] is block


def _neighbours(declared: Declaration) -> Iterator[Neighbours]:
    for table in ("holding", "input", *BIT_TABLES):
        longest = _MAX_READ_BITS if table in BIT_TABLES else _MAX_READ_REGISTERS
        # A text device has no registers between its values, so there is nothing to reach for.
        widest = longest - 2 if declared.protocol == "modbus" else _MAX_GAP
        blocks = [block for block in declared.blocks if table in TABLES[block.table]]
        for low, high in pairwise(sorted(blocks, key=lambda block: block.first)):
            pair = Neighbours(table, low, high)
            is_read = not (low.values[0].write_only or high.values[0].write_only)
            crosses_status = table not in BIT_TABLES and low.last < STATUS_ADDRESS <= high.first
            if is_read and pair.gap <= widest and not crosses_status:
                yield pair


def _would_mix_tables(pair: Neighbours, blocks: list[Block]) -> bool:
    """A gap is fetched as the area below it is, and "both" is fetched from the holding table."""
    if pair.low.table != "both" or pair.high.table == "holding":
        return False
    if pair.high.table == "input":
        return pair.gap > 0
    registers = (block for block in blocks if block.table not in BIT_TABLES)
    return any(pair.low.last < block.first < pair.high.first for block in registers)
