"""A summary serves a value's own "not available" as the one that its tag list gives."""

import math
import struct

import pytest

from drivers.bench import Rig
from rig import words
from rtubridge import layouts, loader
from rtubridge_host import sources
from rtubridge_host.installer import build

LOW_FIRST = 'word_order = "low_first"'
# A file's keys, a Field's arguments, the device's registers for "not available", the summary's.
CASES = [
    ('type = "int16"; missing = 0x7FFF', 'kind="s16", missing=0x7FFF', [0x7FFF], [0x8000]),
    ('type = "int16"; missing = 0xFFFF', 'kind="s16", missing=-1', [0xFFFF], [0x8000]),
    ("missing = 0", "missing=0", [0], [0xFFFF]),
    ('missing = 9; codes = ["a"]', 'missing=9, codes={0: "a"}, fixed=True', [9], [0xFFFF]),
    (
        f'type = "uint32"; missing = 0x80000000; {LOW_FIRST}',
        'kind="u32", missing=1 << 31, low_word_first=True',
        [0, 0x8000],
        [0xFFFF] * 2,
    ),
    ('type = "int32"; missing = -2', 'kind="s32", missing=-2', [0xFFFF, 0xFFFE], [0x8000, 0]),
    ('type = "uint64"; missing = 5', 'kind="u64", missing=5', [0, 0, 0, 5], [0xFFFF] * 4),
    (
        f'type = "int64"; missing = -2; {LOW_FIRST}',
        'kind="s64", missing=-2, low_word_first=True',
        [0xFFFE] + [0xFFFF] * 3,
        [0x8000, 0, 0, 0],
    ),
    (
        f'type = "float32"; missing = -999.9; {LOW_FIRST}',
        'kind="f32", missing=-999.9, low_word_first=True',
        [0xF99A, 0xC479],
        [0x7FC0, 0],
    ),
    (
        'type = "bits"; words = 2; missing = 1; bits = ["a"]',
        'kind="bits", words=2, missing=1, bits={0: "a"}',
        [1, 0],
        [0xFFFF] * 2,
    ),
]
DECLARED = 'protocol = "modbus"\n' + "".join(
    f'[[value]]\nname = "v{n}"\naddress = {4 * n}\n' + case[0].replace("; ", "\n") + "\n"
    for n, case in enumerate(CASES)
)
FIELDS = ", ".join(f'Field({4 * n}, "v{n}", "", {case[1]})' for n, case in enumerate(CASES))
IN_PYTHON = {
    "drivers/coded/options.py": 'TITLE = "Coded"\nBAUD = 9600\nDATA_BITS = 8\nOPTIONS = {}',
    "drivers/coded/registers.py": "from rtubridge.regmap import Area, Field, RegisterMap\n"
    f'MAP = RegisterMap((3,), [Area("values", 1, 0, 39, [{FIELDS}])])',
    "models/coded.py": "from rtubridge.models._steady import Steady as MODEL",
}


def hold(rig, address, registers):
    masks = [0xFFFF] * len(registers)
    place = {"unit": 1, "table": "holding", "address": address}
    assert rig.command("force", masks=masks, values=registers, **place)["ok"]


@pytest.mark.parametrize("driver", ["listed", "coded"])
@pytest.mark.parametrize("is_installed", [False, True])
def test_a_values_own_missing_becomes_the_summarys(
    declare, tmp_path, run, attach, monkeypatch, driver, is_installed
):
    declare(listed=DECLARED)
    for name, text in IN_PYTHON.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    sources.add_plugin(tmp_path)
    if is_installed:
        (tmp_path / layouts.FILE).write_bytes(build._layout(driver))
        package = loader.load("drivers." + driver)
        monkeypatch.setattr(package, "__path__", [str(tmp_path), *package.__path__])
    summary = {"unit": 9, "driver": "summary", "values": [f"1.v{n}" for n in range(len(CASES))]}
    rig = attach(Rig({"unit": 1, "driver": driver, "simulated": True}, summary))
    rows = run("map --unit 9 --json").json["registers"]
    for number, (row, (_, _, own, promised)) in enumerate(zip(rows, CASES)):
        hold(rig, 4 * number, own)
        assert rig.read(9, row["address"], row["words"]) == promised
        if row["type"] == "float32":
            assert math.isnan(struct.unpack(">f", words(*promised))[0])
        else:
            is_signed = row["type"].startswith("int")
            assert int.from_bytes(words(*promised), "big", signed=is_signed) == row["not_available"]
        hold(rig, 4 * number, [own[0] ^ 2] + own[1:])
        assert sorted(rig.read(9, row["address"], row["words"])) == sorted([own[0] ^ 2] + own[1:])


def test_a_layout_that_an_earlier_release_encoded_still_opens():
    lines = layouts.encode(layouts.from_map("jct")).splitlines(keepends=True)
    assert layouts.decode("".join(lines[:6])).slots == layouts.from_map("jct").slots
