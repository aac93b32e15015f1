"""Numbers that say where and when they were made.

Each value of a site owns a range of numbers, so a number names its unit and register. Its place in
that range counts the device's readings, and a history turns the count into a time.
"""

from collections import defaultdict

HOLDING, INPUT = 3, 4  # the function that reads each table
MAX_HISTORY = 1000


class Value:
    """A reading, which is different each time. With no address, no register should serve it."""

    missing = None  # the number that the converter serves for "not available"

    def __init__(self, address, limits, words=1, function=HOLDING):
        self.address = address
        self.limits = limits
        self.words = words
        self.function = function
        self.unit = None
        self.numbers = range(0)
        self.count = 0
        self.history = {}  # each number, and when it was last true

    def __str__(self):
        if self.address is None:
            return f"a second stage of unit {self.unit}"
        table = "holding" if self.function == HOLDING else "input"
        return f"unit {self.unit} {table} {self.address}"

    def own(self, numbers):
        self.numbers = numbers

    def next_number(self):
        self.count += 1
        return self.numbers[self.count % len(self.numbers)]

    def record(self, number, now_us):
        history = self.history
        history.pop(number, None)
        history[number] = now_us
        if len(history) > MAX_HISTORY:
            del history[next(iter(history))]
        return number

    def sample(self, now_us):
        return self.record(self.next_number(), now_us)

    def true_at_us(self, number, now_us):
        """When this number was last the device's, or None if it never was."""
        return self.history.get(number)


class Setting(Value):
    """A value that changes only when it is written."""

    def own(self, numbers):
        super().own(numbers)
        self.held = self.next_number()
        self.written_by = None  # the write whose own number is held
        self.confirmed_us = -1  # when the device took the last write that was called a success

    def sample(self, now_us):
        return self.held

    def hold(self, number, now_us):
        self.record(self.held, now_us)
        self.held = number

    def true_at_us(self, number, now_us):
        return now_us if number == self.held else self.history.get(number)


def share_out(values):
    """Gives each value its own part of its limits."""
    groups = defaultdict(list)
    for value in values:
        groups[value.limits].append(value)
    for (low, high), members in groups.items():
        size = (high - low + 1) // len(members)
        assert size >= 16, f"{len(members)} values cannot be told apart in {low} to {high}"
        for index, value in enumerate(members):
            value.own(range(low + index * size, low + (index + 1) * size))
