"""An image refuses a run of registers that is not within one area, and changes nothing."""

import pytest

from rig import Random, words

# isort: split
from rtubridge.modbus import COILS, HOLDING, INPUT, WRITE_ONLY
from rtubridge.modbus.image import Image
from rtubridge.regmap import Area, Field, RegisterMap

PORTABLE = True
AREAS = (
    Area("first", HOLDING, 10, 13, [Field(10, "label", "", kind="text", words=2)]),
    Area("second", HOLDING, 14, 45, [Field(14, "level", "", default=7)]),
    Area("commands", WRITE_ONLY, 46, 47, ()),
)
OUTSIDE = [
    (HOLDING, 12, 3),
    (HOLDING, 9, 2),
    (HOLDING, 45, 2),
    (HOLDING, 47, 2),
    (HOLDING, 100, 1),
    (HOLDING, -1, 1),
    (HOLDING, 0xF017, 2),
    (HOLDING, 0x1000A, 1),
    (INPUT, 10, 1),
    (COILS, 10, 1),
]


def new_image():
    return Image(RegisterMap((3,), AREAS).layout())


def is_untouched(image):
    image.publish()
    return image.live == new_image().live and not image.withheld and not image.forces


@pytest.mark.parametrize("table, address, count", OUTSIDE)
def test_set_raw_refuses_a_run_that_is_not_within_one_area(table, address, count):
    image = new_image()
    with pytest.raises(ValueError):
        image.set_raw(table, address, b"\xaa\xbb" * count)
    assert is_untouched(image)


@pytest.mark.parametrize("table, address, count", OUTSIDE + [(HOLDING, 46, 1), (HOLDING, 12, -1)])
@pytest.mark.parametrize("exception", [0, 4])
def test_withhold_refuses_a_run_that_no_master_could_read(table, address, count, exception):
    image = new_image()
    with pytest.raises(ValueError):
        image.withhold(table, address, count, exception)
    assert is_untouched(image)


def test_half_a_register_is_refused_and_none_changes_nothing():
    image = new_image()
    with pytest.raises(ValueError):
        image.set_raw(HOLDING, 10, b"abc")
    image.set_raw(HOLDING, 10, b"")
    image.withhold(HOLDING, 11, 0, 4)
    image.set_text("label", b"", b"")
    assert is_untouched(image)


def test_force_refuses_an_offset_that_is_no_registers():
    image = new_image()
    for at in (image.layout.offset(HOLDING, 100), -2, 49, len(image.live)):
        with pytest.raises(ValueError):
            image.force(at, 0xFFFF, 1)
    assert is_untouched(image)


def test_a_run_may_fill_its_area():
    image = new_image()
    image.set_raw(HOLDING, 10, words(1, 2, 3, 4))
    image.set_raw(HOLDING, 46, words(5, 6))
    image.publish()
    assert image.live[48:] == words(1, 2, 3, 4, 7, *([0] * 31 + [5, 6]))


def test_each_register_gives_the_exception_that_it_was_last_given_from_the_fewest_runs():
    image, random, expected = new_image(), Random(1), [0] * 32
    start = image.layout.offset(HOLDING, 14)
    for _ in range(400):
        first, code = random.below(32), random.choice((0, 2, 4))
        count = 1 + random.below(min(6, 32 - first))
        image.withhold(HOLDING, 14 + first, count, code)
        expected[first : first + count] = [code] * count
        for n in range(32):
            found = [code for low, high, code in image.withheld if low <= start + 2 * n <= high]
            assert found == [expected[n]] * bool(expected[n])
        runs = [n for n in range(32) if expected[n] and expected[n - 1 : n] != [expected[n]]]
        assert len(image.withheld) == len(runs)
