"""An inverter's energy total, which neither falls nor counts anything twice.

Each power stage has a counter. A stage may sleep, share its address with another, send one wrong
frame, or start again from 0. So every counter ever seen stays in the sum, and a frame belongs to
the counter that it is nearest to.

A ledger is one flat list, as 32 of them must fit in little RAM and be saved as they are: the three
numbers below, then a meter for each counter. `counts` are the (address, count) of every stage that
answered one request.
"""

from micropython import const

TYPE_ID = const(0)
MINUTES = const(1)  # the running time, or 0; it tells the inverter from another at its address
TOTAL = const(2)
_METERS = const(3)
# A meter adds its count less its base to the total.
_ADDRESS = const(0)
_COUNT = const(1)
_BASE = const(2)
_MAX_METERS = const(16)
_TALLY_COUNTS = const(2)
_DAY_MINUTES = const(24 * 60)
# In 0.01 kWh.
_NEAR = const(100)  # more than a counter can gain between two replies
_SLIP = const(2000)  # a counter that steps back further has started again, or is another stage's
_SAME_COUNTER_STEPS = const(3)  # about what a stage adds to its energy counter in half a minute
EMPTY = [0, 0, 0]


def has_late_reply(counts: "list[tuple[int, int]]") -> bool:
    """The second stage's address is unpublished and may repeat the first's. Only the energy
    counters tell that from a late reply, which must not be added.
    """
    for index, (address, count) in enumerate(counts):
        for other_address, other_count in counts[:index]:
            if address == other_address and abs(count - other_count) <= _SAME_COUNTER_STEPS:
                return True
    return False


def tally(type_id: int, minutes: int, counts: "list[tuple[int, int]]") -> "list[int]":
    """What one reply would put into a ledger: the two numbers, then each address and count."""
    return [type_id, minutes] + [number for pair in sorted(counts) for number in pair]


def counts_in(numbers: "list[int]") -> "list[tuple[int, int]]":
    return [(numbers[at], numbers[at + 1]) for at in range(_TALLY_COUNTS, len(numbers), 2)]


def confirmed(ledger: "list[int]", tallies: "list[list[int]]") -> "list[int] | None":
    """The tally that the last two or three replies bear out, or None if another is needed.

    A frame's sum lets swapped bytes through, so one reply proves nothing.
    """
    last = tallies[-1]
    alike = [each for each in tallies if _stages_of(each) == _stages_of(last)]
    if len(tallies) < 2 or tallies[-2] not in alike:
        return None
    result = last[:]
    for at in range(_TALLY_COUNTS + 1, len(last), 2):
        result[at] = _borne_out([each[at] for each in alike])
        if result[at] < 0:
            return None
    ages = [each[MINUTES] for each in alike]
    result[MINUTES] = _borne_out(ages)
    if result[MINUTES] < 0:
        # The running time is worth another request only if it could start a new total.
        count = result[_TALLY_COUNTS + 1]
        if any(is_anothers(ledger, count, age) for age in ages[-2:]):
            return None
        result[MINUTES] = ledger[MINUTES]
    return result


def _stages_of(numbers: "list[int]") -> "list[int]":
    """The type and the addresses."""
    return [numbers[at] for at in range(0, len(numbers), 2)]


def _borne_out(numbers: "list[int]") -> int:
    """A count that came twice running, or that lies between a near one before and after; or -1."""
    if numbers[-1] == numbers[-2]:
        return numbers[-1]
    if len(numbers) == 3 and all(0 <= numbers[n + 1] - numbers[n] <= _NEAR for n in (0, 1)):
        return numbers[1]
    return -1


def is_anothers(ledger: "list[int]", count: int, minutes: int) -> bool:
    has_other_age = ledger[MINUTES] > 0 and abs(minutes - ledger[MINUTES]) > _DAY_MINUTES
    return has_other_age and all(meter[_COUNT] > count for meter in _meters(ledger))


def added(
    ledger: "list[int]", counts: "list[tuple[int, int]]", type_id: int, minutes: int
) -> "list[int]":
    meters = _meters(ledger)
    silent, new = meters[:], counts[:]
    while silent and new:
        pair = _nearest(silent, new)
        if not pair:
            break
        silent.pop(pair[1])[_COUNT] = new.pop(pair[2])[1]
    for address, count in new[: _MAX_METERS - len(meters)]:
        # It may be a silent one that has started again, so only what it gains is counted...
        is_suspect = any(meter[_ADDRESS] == address for meter in silent)
        meters.append([address, count, count if is_suspect else 0])
    result = [type_id, minutes, 0]
    for meter in meters:
        if not silent:
            meter[_BASE] = 0  # ...until all are seen side by side.
        elif meter[_COUNT] <= meter[_BASE] and any(meter is each for each in silent):
            continue  # it was a passing fault
        result[TOTAL] += meter[_COUNT] - meter[_BASE]
        result += meter
    result[TOTAL] = max(result[TOTAL], ledger[TOTAL])
    return result


def _meters(ledger: "list[int]") -> "list[list[int]]":
    return [ledger[at : at + 3] for at in range(_METERS, len(ledger) - 2, 3)]


def _nearest(
    meters: "list[list[int]]", counts: "list[tuple[int, int]]"
) -> "tuple[int, int, int] | None":
    """The distance and the two indexes of the likeliest pair."""
    best = None
    for meter_index, meter in enumerate(meters):
        for count_index, (address, count) in enumerate(counts):
            gain = count - meter[_COUNT]
            fits = gain >= -_SLIP and (address == meter[_ADDRESS] or gain <= _SLIP)
            if fits and (best is None or abs(gain) < best[0]):
                best = abs(gain), meter_index, count_index
    return best
