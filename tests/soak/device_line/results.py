"""What rounds have found, added up, and whether that is enough for a site."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Result:
    tally: Counter = field(default_factory=Counter)
    faults: Counter = field(default_factory=Counter)
    reports: dict = field(default_factory=dict)  # the first fault of each kind
    oldest_us: int = 0  # of the values that were served

    def add(self, other):
        self.tally.update(other.tally)
        self.faults.update(other.faults)
        self.reports = other.reports | self.reports
        self.oldest_us = max(self.oldest_us, other.oldest_us)

    def read_share(self):
        return self.tally["reads that got a value"] / max(1, self.tally["reads"])

    def write_share(self):
        """None if the site has nothing to write to."""
        writes = self.tally["writes to a live device"]
        return self.tally["writes: succeeded"] / writes if writes else None

    def shortfalls(self, site):
        """A converter that serves nothing is never wrong, so each site has floors."""
        shares = (
            ("reads got a value", self.read_share(), site.read_floor),
            ("writes succeeded", self.write_share(), site.write_floor),
        )
        return [
            f"only {share:.1%} of {what}; the floor is {floor:.0%}"
            for what, share, floor in shares
            if share is not None and share < floor
        ]
