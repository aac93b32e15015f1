"""Driver files: `driver init` and `driver check`, and what is compiled from them."""

import subprocess
import sys

import pytest

from declared_support import page_files, text_device, write_plugin
from drivers.bench import Rig
from rtubridge import loader

SCALE = page_files()["scale"]


@pytest.fixture
def check(run, tmp_path):
    def check(text, *more):
        (tmp_path / "f.toml").write_bytes(text.encode() if isinstance(text, str) else text)
        return run("driver check f.toml", *more)

    return check


def test_the_guide_opens_with_two_files_of_under_25_lines():
    assert [len(text.splitlines()) < 25 for text in page_files().values()] == [True, True]


@pytest.mark.parametrize("flags", ["", "--protocol text", "--like sdm120"])
def test_init_writes_a_file_that_works_as_it_stands_and_overwrites_none(run, declare, flags):
    assert run("driver init flow-meter " + flags).status == 0
    assert run("driver check drivers/flow-meter.toml").status == 0
    assert run("--plugin . config init flow-meter site.toml").status == 0
    assert run("config check site.toml").status == 0
    assert "already exists" in run("driver init flow-meter").err
    assert "built-in" in run("driver init ups").err and "cannot be" in run("driver init ../x").err


@pytest.mark.parametrize("table, number", [("input", 30003), ("holding", 40003)])
def test_a_manuals_number_in_place_of_an_address_is_pointed_out(check, table, number):
    done = check(f'protocol = "modbus"\n[[value]]\nname="a"\ntable="{table}"\naddress={number}')
    assert done.status == 0 and "the address on the wire is 2" in " ".join(done.err.split())


def test_every_problem_is_reported_at_once(check):
    text = text_device(
        ("W{weight}", "{wieght},{state}{count}<CR>{check}"),
        ("X", "{weight}"),
        top='baud = 9601\nparity = "N"',
        weight='type = "uint64"',
        state='codes = { 0 = "A", 1 = "A" }',
        count="scale = 0; min = 0",
        spare='type = "string"; alarms = ["low"]',
    )
    refused = check(text.replace("address = 4", "address = 3"))
    for words in (
        "baud = 9601 must be one of",
        'parity = "N" is not a key',
        "a request cannot hold a value",
        "Did you mean weight?",
        "nothing between {state} and {count}",
        "a cut reply would pass as whole",
        "checksum is required",
        "state (address 3) overlaps weight (addresses 0 to 3)",
        "the same text twice",
        "scale = 0 must be above 0",
        "min = 0 has no meaning for a text device",
        "(spare): words is required",
        "spare is in no reply",
        'alarms = ["low"] must list names from its codes or bits',
    ):
        assert words in refused.err
    assert refused.status == 2 and "14 problems" in refused.err


@pytest.mark.parametrize(
    "keys, words",
    [
        ("address = 0xF000", "overlaps the status block"),
        ('address = 65535; type = "uint32"', "runs past 65535"),
        ("address = 0; min = 0", "max is required"),
        ("address = 0; min = 5; max = 1", "is above max"),
        ("address = 0; scale = 0.1; min = 0; max = 7000", "is outside 0 to 6553.5"),
        ("address = 0; min = 0.5; max = 1", "whole number of steps"),
        ('address = 0; table = "input"; min = 0; max = 1', "nothing in the input table is"),
        ('address = 0; table = "coil"; type = "int32"', "does not suit its table"),
        ('address = 0; type = "flaot32"', "Did you mean float32?"),
        ('address = 0; bits = { 16 = "x" }', "outside 0 to 15"),
        ("address = 0; missing = 70000", "raw number that a uint16 holds"),
        ("address = 0; scale = inf", "must be a number"),
        ('address = 0; about = "\\u001b[2J"', "control character"),
        ("address = [1]", "must be a whole number"),
    ],
)
def test_a_value_that_cannot_work_is_refused_with_the_reason(check, keys, words):
    refused = check('protocol = "modbus"\n[[value]]\nname = "a"\n' + keys.replace("; ", "\n"))
    assert refused.status == 2 and words in refused.err


@pytest.mark.parametrize(
    "line", ["US,+0012.34 kg", "US,12.34 kg<CR><LF>", "US,12.34 kg\\r\\n", "US,12.34 kg\r\n"]
)
def test_a_sample_line_is_decoded_however_its_ending_is_typed(check, line):
    shown = check(SCALE, "--reply", line).out.split()
    assert shown[3:] == ["weight", "12.34", "kg", "0000", "04D2", "state", "US", "0001"]


@pytest.mark.parametrize(
    "line, words",
    [
        ("OL,1 kg", '"OL" for state, which is not one of its codes'),
        ("ST,1 lb", "does not have this layout"),
        ("ST,99999999 kg", "weight would be refused"),
    ],
)
def test_a_sample_line_that_would_not_be_served_says_why(check, line, words):
    refused = check(SCALE, "--reply", line)
    assert refused.status == 1 and words in refused.err


def test_a_file_from_a_word_processor_means_the_same(check):
    typed = SCALE.replace("[[value]]", "[[Value]]").replace('"int32"', "“INT32”")
    typed = typed.replace('"text"', '"ｔｅｘｔ"').replace("platform", "plat\u00adform")
    saved = typed.replace("\n", "\r\n").encode("utf-16")
    assert check(saved, "--json").json == check(SCALE, "--json").json


def test_text_in_a_file_is_never_code(declare, tmp_path):
    nasty = "\\\"''');open('ran', 'w') # \\\\"
    keys = f'about = "{nasty}"; unit = "\');1/0 #"; codes = {{ 0 = "{nasty}" }}'
    declare(thing=text_device(("'\\\"", "\\\\{a}'"), top=f'title = "{nasty}"', a=keys))
    rig = Rig({"unit": 1, "driver": "thing"})
    rig.attach_simulators()
    rig.run(500)
    assert rig.read(1, 0) == [0] and not (tmp_path / "ran").exists()
    assert loader.load("drivers.thing.options").TITLE == "\"''');open('ran', 'w') # \\"


def test_a_plug_ins_file_takes_the_place_of_a_shipped_one_but_not_of_a_built_in(
    run, declare, tmp_path
):
    assert "frequency" in run("map sdm120").out
    declare(sdm120=SCALE)
    assert "weight" in run("map sdm120").out
    assert "built-in" in run("--plugin", write_plugin(tmp_path / "b", ups=SCALE), "map", "ups").err


def test_shipped_files_are_not_compiled_for_a_command_that_does_not_use_them():
    code = "import sys; from rtubridge_host import cli; cli.run(['config', 'init', 'ups']); "
    code += "sys.exit('rtubridge_host._declared.check' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.parametrize("command", ["init pump", "import pump.csv"])
@pytest.mark.parametrize("folder", [".", "not-yet-made"])
def test_the_first_driver_can_be_written_into_the_plugin_folder(
    declare, run, monkeypatch, tmp_path, command, folder
):
    (tmp_path / "pump.csv").write_text("Address,Name\n0,Speed\n")
    monkeypatch.setenv("RTUBRIDGE_PLUGINS", folder)
    assert "is not a plug-in" in run("map cl36").err
    assert run(f"driver {command} --output {folder}/drivers/pump.toml").status == 0
    assert run("driver check pump").status == run("map pump").status == 0
