"""The soak's inverter alone, for long enough that everything befalls its energy counter."""

import pytest

from drivers.bench import UNIT, start
from rig import Random, words
from soak import oracle

PORTABLE = True


@pytest.mark.parametrize("seed", [1])
def test_the_total_is_exactly_what_the_oracle_says(seed, seconds=200):
    inverter = oracle.Inverter(0x0021, Random(seed))
    rig = start("sunmaster", lambda ask: inverter.answer_poll(ask, rig.now_us), address=0x0021)
    request = oracle.sealed(bytes((UNIT, 3)) + words(0, 15))
    while rig.now_us < seconds * 1_000_000:
        rig.run(900)
        right = inverter.answers(request, rig.now_us)
        assert rig.ask(request) in right + inverter.answers(request, rig.now_us)
    assert " ".join(sorted(inverter.events)) == "damage fall jump overflow replacement rise slip"
