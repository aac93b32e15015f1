"""Stored settings that have become partly invalid lose that part alone, and keep it stored."""

import json

import pytest

from rig import Rig

PORTABLE = True
COPIES = "rtubridge-settings.json", "rtubridge-settings.bak"
UPS = {"unit": 1, "driver": "ups", "simulated": True}
JCT = {"unit": 3, "driver": "jct", "simulated": True}
GONE = {"unit": 2, "driver": "boiler", "address": 7}


def summary(*values, unit=100):
    return {"unit": unit, "driver": "summary", "values": list(values)}


def started(*devices, **tables):
    stored = dict({"modbus": {"baud": 19200}}, device=list(devices), **tables)
    for name in COPIES:
        with open(name, "w") as file:
            file.write(json.dumps(stored))
    return Rig()


def held(name):
    with open(name) as file:
        return json.loads(file.read())


def units(rig):
    return [unit["unit"] for unit in rig.command("status")["units"]]


@pytest.mark.parametrize(
    "bad, said",
    [
        (GONE, "unit 2 (the driver boiler is not installed)"),
        ({"unit": 2, "driver": "cl36", "address": 999}, "unit 2 (address must be"),
        ({"unit": 2, "driver": "cl36", "line": "meters"}, "unit 2 (line is not a setting"),
        ({"unit": 2, "driver": "cl36", 'a"\n': 1}, "is not a setting"),
        ({"unit": 2, "driver": "jct"}, "unit 2 (dialect is required"),
        ({"unit": 1, "driver": "cl36"}, "is already the unit"),
        ({"driver": "cl36"}, "device[2] (unit is required"),
        (summary("1.renamed", "3.link_state"), 'unit 100 ("1.renamed" is not a value'),
        (summary("no dot"), "unit 100 (values must name"),
    ],
    ids=range(9),
)
def test_a_bad_device_is_left_out_and_outlasts_every_other_change(bad, said):
    rig = started(UPS, bad, JCT)
    assert units(rig) == [1, 3] and rig.bus.settings["baudrate"] == 19200
    assert rig.write(1, 0xC0, 4800) == 0
    rig.run(100)
    stored = rig.command("get_settings")["stored"]
    stored["device"][2]["unit"] = 4
    stored["device"].append(JCT)
    assert rig.command("set_settings", settings=stored)["left_out"]
    for _ in range(2):
        assert said in rig.command("status")["settings_problem"]
        assert units(rig) == [1, 4, 3] and rig.read(1, 0xC0) == [4800]
        rig = Rig()
    assert [held(name)["device"][1] for name in COPIES] == [bad, bad]


@pytest.mark.parametrize(
    "tables, part",
    [
        ({"modbus": {"baud": 19200, "parity": "E"}}, "modbus.parity"),
        ({"device_line": {"baud": 7}}, "device_line.baud"),
        ({"tcp": {"allow": ["everyone"]}}, "[tcp]"),
        ({"tcp": {"port": 502}}, "[tcp]"),
        ({"ethernet": {"address": "10.0.0.2"}}, "[ethernet]"),
    ],
    ids=range(5),
)
def test_a_bad_table_or_key_is_left_out_and_stays_stored(tables, part):
    rig = started(UPS, **tables)
    reply = rig.command("get_settings")
    assert [each[0] for each in reply["left_out"]] == [part] and "tcp" not in reply["settings"]
    assert rig.read(1, 0xC0) == [19200] and rig.write(1, 0xC0, 4800) == 0
    rig.run(100)
    for name, table in tables.items():
        kept = held(COPIES[0])[name]
        assert all(kept[key] == table[key] for key in table if table[key] != 19200)


@pytest.mark.parametrize("junk", [5, [], None, "text"])
def test_what_is_not_even_a_table_is_left_out(junk):
    rig = started(junk, UPS, modbus=junk, wifi=junk, other=junk)
    assert rig.command("get_settings")["stored"]["device"][0]["unit"] == 1
    assert rig.write(1, 0xC0, 4800) == 0
    rig.run(100)
    assert Rig().read(1, 0xC0) == [4800]


def test_a_bad_name_costs_only_the_name():
    rig = started(dict(UPS, name="17"))
    assert units(rig) == [1] and "the name of unit 1" in rig.command("status")["settings_problem"]


@pytest.mark.parametrize("doubtful", ["1.renamed", "2.link_state", "*.link_state"])
def test_no_value_of_a_summary_moves_into_the_place_of_one_that_is_lost(doubtful):
    rig = started(UPS, GONE, JCT, summary("1.link_state", doubtful, "3.link_simulated"))
    assert rig.read(100, 0) == [3] and rig.read(100, 1) == rig.read(100, 0, 3) == 2
    assert 'unit 100 from "' + doubtful + '" on' in rig.command("status")["settings_problem"]
    assert len(rig.command("get_settings")["stored"]["device"][3]["values"]) == 3


def test_devices_beyond_the_limits_are_left_out():
    devices = [dict(JCT, unit=unit) for unit in range(1, 34)]
    summaries = [summary("1.link_state", unit=unit) for unit in range(100, 105)]
    assert units(started(*(summaries + devices))) == [100, 101, 102, 103] + list(range(1, 33))


def test_with_no_device_left_nothing_is_served_or_polled_and_the_console_mends_it():
    rig = started(GONE, summary("2.link_state"))
    rig.run(3000)
    assert units(rig) == [] and not rig.line.sent and rig.bus.settings["baudrate"] == 19200
    assert rig.command("diag")["units"] == []
    reply = rig.command("set_settings", settings={"device": [UPS]})
    assert "left_out" not in reply and rig.command("status")["settings_problem"] is None
    assert held("rtubridge-settings.refused")["device"][0] == GONE


def test_a_change_may_keep_what_is_left_out_but_not_add_to_it():
    rig = started(UPS, GONE)
    reply = rig.command("set_settings", settings={"device": [UPS, GONE, dict(GONE, unit=4)]})
    assert reply["error"] == "bad_settings" and len(held(COPIES[0])["device"]) == 2


def test_the_password_of_a_network_that_is_left_out_is_kept_and_not_shown():
    rig = started(UPS, wifi={"ssid": "plant", "password": "hunter2hunter2"})
    reply = rig.command("get_settings")
    reply["stored"]["modbus"]["baud"] = 4800
    said = [reply, rig.command("set_settings", settings=reply["stored"]), rig.command("status")]
    assert said[1]["ok"] and "hunter2" not in str(said)
    assert held(COPIES[0])["wifi"]["password"] == "hunter2hunter2"
