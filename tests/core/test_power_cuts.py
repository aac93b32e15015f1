"""Saving settings on real littlefs: power cuts, a full flash, and wear."""

import itertools
import json

import pytest

from littlefs_flash import ESP32, RP2, Flash
from rig import Rig

# isort: split
from rtubridge import store
from rtubridge.settings import check


def settings(count, baud=9600, driver="sunmaster"):
    devices = [{"unit": n + 1, "driver": driver} for n in range(count)]
    return check({"modbus": {"baud": baud}, "device": devices})


def flash_with(stored, port=RP2, blocks=32):
    flash = Flash(port, blocks)
    if stored:
        with flash.mounted(store):
            store.save(stored)
    return flash


@pytest.mark.parametrize("port", [RP2, ESP32], ids=["rp2", "esp32"])
@pytest.mark.parametrize("old_devices, new_devices", [(0, 1), (1, 1), (1, 32), (32, 1)])
def test_a_cut_at_any_write_leaves_the_old_settings_or_the_new(port, old_devices, new_devices):
    old = settings(old_devices) if old_devices else None
    new, later = settings(new_devices, 19200), settings(1, 300)
    flash = flash_with(old, port)
    with flash.mounted(store):
        store.save(new)
    found = []
    for survivor in flash.cuts():
        with survivor.mounted(store):
            loaded, problem = store.load()
            assert loaded in (old, new) and not (loaded and problem)
            found.append(loaded == new)
            store.save(later)
            assert store.load() == (later, "")
    assert found == sorted(found) and not found[0] and found[-1]


def test_cuts_are_survived_through_the_compaction_of_the_directory():
    flash = flash_with(settings(1, 300))
    erases = 0
    for old, new in [(300, 600), (600, 300)] * 6:
        with flash.mounted(store):
            store.save(settings(1, new))
        erases += sum(len(data) == 4096 for _, data in flash.journal)
        for survivor in flash.cuts():
            with survivor.mounted(store):
                assert store.load() in ((settings(1, old), ""), (settings(1, new), ""))
    assert erases >= 2


def served_after(survivor):
    with survivor.mounted(store):
        return Rig().converter.settings


@pytest.mark.parametrize("port", [RP2, ESP32], ids=["rp2", "esp32"])
def test_a_cut_at_any_write_of_a_trial_leaves_the_old_settings_until_the_new_have_served(port):
    old, new = settings(1), settings(8, 19200)
    flash = flash_with(old, port)
    with flash.mounted(store):
        rig = Rig()
        rig.port.incoming.extend(json.dumps({"command": "set_settings", "settings": new}).encode())
        rig.port.incoming.extend(b"\n")
        rig.run(5000, lambda: rig.converter.settings == new)
        rig.run(500)
        cuts_before_serving = 2 * len(flash.journal) + 1
        rig.run(5000, lambda: rig.port.outgoing)
    found = [[old, new].index(served_after(survivor)) for survivor in flash.cuts()]
    assert found == sorted(found) and not any(found[:cuts_before_serving]) and found[-1]


def test_a_cut_at_any_write_of_a_start_with_a_new_file_leaves_the_old_settings_or_the_new():
    old, new = settings(1), settings(8, 19200)
    flash = flash_with(old)
    with flash.mounted() as files, files.open(store.FILE, "w") as file:
        file.write(json.dumps(new))
    with flash.mounted(store):
        Rig().run(1500)
    found = [[old, new].index(served_after(survivor)) for survivor in flash.cuts()]
    assert [each for each, _ in itertools.groupby(found)] == [1, 0, 1]


def test_a_cut_at_any_write_of_a_baud_rate_loses_no_part_that_is_left_out():
    stored = settings(1, driver="ups")
    stored["device"].append({"unit": 9, "driver": "uninstalled"})
    flash = flash_with(stored)
    with flash.mounted(store):
        rig = Rig()
        assert rig.write(1, 0xC0, 19200) == 0
        rig.run(100)
    rates = []
    for survivor in flash.cuts():
        with survivor.mounted(store):
            found = Rig().command("get_settings")["stored"]
        assert found["device"] == stored["device"]
        rates.append(found["modbus"]["baud"])
    assert rates == sorted(rates) and (rates[0], rates[-1]) == (9600, 19200)


@pytest.mark.parametrize("free_blocks", range(4))
def test_a_nearly_full_flash_serves_after_a_restart_what_the_command_said(free_blocks):
    old, new = settings(12), settings(13)
    flash = flash_with(old, blocks=10)
    with flash.mounted(store) as files:
        with pytest.raises(OSError):
            for number in range(10):
                with files.open(str(number), "wb") as file:
                    file.write(bytes(4000))
        for name in range(number - free_blocks, number + 1):
            files.remove(str(name))
        rig = Rig()
        reply = rig.command("set_settings", settings=new)
        assert reply["ok"] if free_blocks else "storage is full" in reply["message"]
        for each in (rig, Rig(), Rig()):
            assert each.converter.settings == (new if reply["ok"] else old)


def test_the_cuts_catch_a_save_that_is_not_atomic():
    flash = flash_with(settings(1))
    with flash.mounted() as files:
        files.remove(store.FILE)
        with files.open(store.FILE, "w") as file:
            file.write("{}")
    problems = set()
    for survivor in flash.cuts():
        with survivor.mounted(store):
            problems.add(store.load()[1].split(";")[0])
    assert {store.FILE + " is missing", store.FILE + " is empty"} <= problems


def test_a_full_flash_refuses_a_save_and_keeps_the_old_settings():
    flash = flash_with(settings(1), blocks=8)
    with flash.mounted(store) as files:
        with pytest.raises(OSError):
            for number in range(8):
                with files.open(str(number), "wb") as file:
                    file.write(bytes(4000))
        with pytest.raises(OSError):
            store.save(settings(32))
        assert store.load() == (settings(1), "")


def test_a_master_that_writes_the_same_baud_rate_in_a_loop_does_not_wear_the_flash():
    flash = flash_with(settings(1, driver="ups"))
    with flash.mounted(store):
        rig = Rig()
        writes = []
        for _ in range(100):
            assert rig.write(1, 0xC0, 19200) == 0
            rig.run(60)
            writes.append(len(flash.journal))
        assert writes[0] == writes[-1] > 0


def test_neither_a_start_nor_the_same_settings_again_write_to_the_flash():
    flash = flash_with(settings(2))
    with flash.mounted(store):
        assert Rig().command("set_settings", settings=settings(2))["ok"]
    assert flash.journal == []
