"""Joined areas, a summary's "not available" and `energy reset`, as installed on the Pico."""

import json
from pathlib import Path

from declared_support import write_plugin
from rtubridge import settings as rules
from rtubridge_host.virtual.equipment import Equipment

PROBE = 'protocol = "modbus"\n[[value]]\nname = "t"\naddress = 0\ntype = "int16"\nmissing = 0x7FFF'
WRONG = [3, {"sunmaster 0111": [219, 500000, 3671064, 273, 3671064, 0, 273, 276504, 276504]}]


def test_32_meters_and_a_summary_fit_and_are_read_in_blocks(board, tmp_path):
    board.cli("--plugin", write_plugin(tmp_path / "plugin", probe=PROBE), "flash")
    meters = [{"unit": n, "driver": "sdm630", "address": n} for n in range(1, 32)]
    probe = {"unit": 32, "driver": "probe", "simulated": True}
    summary = {"unit": 100, "driver": "summary", "values": ["32.t", "*.power"]}
    with Equipment(rules.check({"device": meters}), board.device_url):
        Path("site.json").write_text(json.dumps({"device": [*meters, probe, summary]}))
        board.cli("--plugin", tmp_path / "plugin", "config", "write", "site.json")
        assert board.await_serving(1, 72, 10, 4)[8:] == [0x44EE, 0x6000]
    board.cli("force", 32, "t", 0x7FFF)
    assert board.read(100, 0) == [0x8000]


def test_a_wrong_energy_total_is_put_right_for_good(board):
    device = {"unit": 17, "driver": "sunmaster", "address": 0x111}
    Path("retained.json").write_text(json.dumps(WRONG))
    board.configure(device)
    board.mpremote("cp", "retained.json", ":rtubridge-retained.json")
    board.power_cycle()
    inverter = Equipment(rules.check({"device": [device]}), board.device_url)
    inverter.force("eac", "2765.04")
    with inverter:
        assert board.await_serving(17, 8, 2) == list(divmod(3_671_064, 0x10000))
        assert "had 36710.64 kWh" in board.cli("energy", "reset", 17, "--yes")
        board.power_cycle()
        assert board.await_serving(17, 8, 2) == list(divmod(276_504, 0x10000))
