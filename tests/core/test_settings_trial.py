"""New settings are on trial until they have served. Stored ones that do not fit lose a part."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from rig import Rig

# isort: split
import machine

import rtubridge_boot
from rtubridge import loader, store
from rtubridge._site import Site
from rtubridge.loader import load
from rtubridge.modbus._port import ModbusPort
from rtubridge.settings import check


def simulated(unit, driver="ups"):
    return {"unit": unit, "driver": driver, "simulated": True}


OLD = check({"device": [simulated(1)]})
NEW = check({"modbus": {"baud": 19200}, "device": [simulated(2), simulated(3, "cl36")]})


def units(rig):
    return [unit["unit"] for unit in rig.command("status")["units"]]


def problem(rig):
    return rig.command("status")["settings_problem"]


def begin_trial(by):
    """Returns a board that has served OLD, and has just taken up NEW."""
    store.save(OLD)
    if by == "file":
        Path(store.FILE).write_text(json.dumps(NEW))
        return Rig()
    rig = Rig()
    rig.port.incoming.extend(json.dumps({"command": "set_settings", "settings": NEW}).encode())
    rig.port.incoming.extend(b"\n")
    rig.run(5000, lambda: rig.port.outgoing or rig.converter.settings != OLD)
    return rig


def raising(error):
    def fail(*_):
        raise error

    return fail


def room_for(monkeypatch, count):
    """From now on the heap holds this many units."""

    def add(site, unit, real=Site._add):
        if len(site.units) >= count:
            raise MemoryError
        real(site, unit)

    monkeypatch.setattr(Site, "_add", add)


BOTH_WAYS = pytest.mark.parametrize("by", ["console", "file"])


@BOTH_WAYS
def test_a_restart_before_they_have_served_brings_back_the_old_and_says_so(by):
    rig = begin_trial(by)
    assert rig.read(2, 0x0F) == [2] and not rig.port.outgoing
    rig = Rig()
    assert units(rig) == [1] and "on trial; those from before are in use" in problem(rig)
    assert units(Rig()) == [1]


@BOTH_WAYS
def test_once_they_have_served_they_are_both_copies(by):
    rig = begin_trial(by)
    rig.run(1200)
    assert [json.loads(Path(name).read_text()) for name in (store.FILE, store.BACKUP)] == [NEW] * 2
    status = Rig().command("status")
    assert (status["settings_on_trial"], status["settings_problem"]) == (False, None)


def test_status_tells_of_a_trial_and_a_stall_does_not_count_as_serving():
    rig = begin_trial("file")
    rig.freeze(5000)
    rig.run(200)
    assert rig.command("status")["settings_on_trial"]


@BOTH_WAYS
@pytest.mark.parametrize("fault", ["memory", "model", "exception", "line"])
def test_settings_that_fail_as_they_are_taken_up_leave_the_old_serving(monkeypatch, by, fault):
    def configure(port, settings, real=ModbusPort.configure):
        real(port, settings)
        assert settings["baud"] == 9600

    if fault == "memory":
        room_for(monkeypatch, 1)
    elif fault == "model":
        monkeypatch.setattr(load("models.cl36").MODEL, "__init__", raising(KeyError("oops")))
    elif fault == "exception":
        monkeypatch.setattr(Site, "show_settings", lambda site: 1 // (2 not in site.units))
    else:
        monkeypatch.setattr(ModbusPort, "configure", configure)
    rig = begin_trial(by)
    rig.run(1500)
    if by == "file":
        assert "new settings failed" in problem(rig) and "from before are in use" in problem(rig)
    else:
        assert json.loads(rig.port.outgoing)["error"] == "failed" and not problem(rig)
    assert rig.read(1, 0x0F) == [1] and rig.bus.settings["baudrate"] == 9600
    assert Rig().converter.settings == OLD


@BOTH_WAYS
def test_settings_that_use_up_the_heap_while_they_serve_are_undone(monkeypatch, by):
    rig = begin_trial(by)
    with monkeypatch.context() as patch, pytest.raises(machine.Reset):
        patch.setattr(loader, "require_room", raising(MemoryError()))
        rig.run(1500)
    assert units(Rig()) == [1]


def test_a_failure_while_the_old_units_are_dismantled_loses_none_of_them(monkeypatch):
    def fail_once(_):
        monkeypatch.setattr(loader, "unload_other_drivers", real)
        raise KeyError

    rig, real = Rig(simulated(1), simulated(2)), loader.unload_other_drivers
    monkeypatch.setattr(loader, "unload_other_drivers", fail_once)
    assert not rig.command("set_settings", settings=OLD)["ok"]
    assert [rig.read(unit, 0x0F) for unit in (1, 2)] == [[1], [2]]


def test_a_unit_that_was_faulty_before_does_not_fail_a_trial(monkeypatch):
    monkeypatch.setattr(load("models.cl36").MODEL, "__init__", raising(KeyError("oops")))
    rig = Rig(simulated(3, "cl36"))
    assert rig.command("set_settings", settings=NEW)["ok"]


@BOTH_WAYS
@pytest.mark.parametrize("serves_ms, unit, baud", [(100, 1, 9600), (1500, 2, 4800)])
def test_a_masters_baud_rate_shares_the_fate_of_settings_on_trial(by, serves_ms, unit, baud):
    rig = begin_trial(by)
    assert rig.write(2, 0xC0, 4800) == 0
    rig.run(serves_ms)
    assert Rig().read(unit, 0xC0) == [baud]


def test_further_settings_wait_for_the_trial_so_that_they_fall_back_on_some_that_served():
    rig = begin_trial("file")
    rig.port.incoming.extend(b'{"command": "reset_settings"}\n')
    rig.run(5000, lambda: 64 in rig.converter.units)
    assert units(Rig()) == [2, 3]


@pytest.mark.parametrize(
    "room, served", [(4, [1, 2, 3, 4]), (3, [1, 3, 4]), (2, [3, 4]), (1, [3]), (0, [])]
)
def test_stored_settings_that_do_not_fit_lose_summaries_then_simulated_then_real_units(
    monkeypatch, room, served
):
    summary = {"unit": 100, "driver": "summary", "values": ["*.link_state"]}
    real = [{"unit": unit, "driver": "cl36", "address": unit} for unit in (3, 4)]
    devices = [summary, simulated(1), simulated(2), *real]
    stored = check({"modbus": {"baud": 19200}, "device": devices})
    store.save(stored)
    with monkeypatch.context() as patch:
        room_for(patch, room)
        rig = Rig()
        assert units(rig) == served and rig.bus.settings["baudrate"] == 19200
        assert "unit 100" in problem(rig) and "do not fit in memory" in problem(rig)
        assert rig.command("get_settings")["stored"] == stored
        if 1 in served:
            assert rig.write(1, 0xC0, 4800) == 0
            rig.run(100)
    assert units(Rig()) == [100, 1, 2, 3, 4]


def test_an_esp32_makes_room_for_its_radio_without_undoing_a_trial(monkeypatch):
    monkeypatch.setitem(sys.modules, "esp32", SimpleNamespace())
    monkeypatch.setattr(rtubridge_boot, "prepare", lambda: SimpleNamespace(restart_cause=""))
    room = load("_net.room")
    monkeypatch.setattr(room, "_start_radio", lambda _: False)
    rig = begin_trial("console")
    starved = room.Room(rig.converter._site, None)
    for _ in range(5):
        starved.look()
    rig.run(1500)
    with pytest.raises(machine.Reset):
        for _ in range(5):
            starved.look()
    assert units(Rig()) == [2, 3]

    with pytest.raises(machine.Reset):
        room.give_up(begin_trial("file").converter._site)
    assert units(Rig()) == [2, 3]
