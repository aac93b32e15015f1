"""Ready-made layouts, and settings that do not fit in memory."""

import pytest

from rig import Rig

# isort: split
import machine

from rtubridge import layouts, loader, store
from rtubridge.loader import load

SMALL = {"unit": 1, "driver": "jct", "simulated": True}
LARGE = {"unit": 2, "driver": "cl36", "simulated": True}


@pytest.fixture
def no_room_for_large(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(load("models.cl36").MODEL, "__init__", exhausted)


@pytest.mark.parametrize("driver", ["sunmaster", "jct", "ups", "cl36"])
def test_a_ready_made_layout_is_the_same_as_its_maps(driver):
    built = layouts.from_map(driver)
    assert vars(layouts.decode(layouts.encode(built))) == vars(built)


def test_a_ready_made_layout_is_used_and_a_damaged_one_is_not(monkeypatch, tmp_path):
    built = layouts.from_map("jct")
    built.slots["marker"] = 0
    package = load("drivers.jct")
    monkeypatch.setattr(package, "__path__", [str(tmp_path), *package.__path__])
    (tmp_path / layouts.FILE).write_text(layouts.encode(built))
    assert "marker" in layouts.find("jct").slots
    (tmp_path / layouts.FILE).write_text(layouts.encode(built)[:100])
    assert vars(layouts.find("jct")) == vars(layouts.from_map("jct"))


def test_new_settings_that_do_not_fit_are_refused_and_the_old_kept(no_room_for_large):
    rig = Rig(SMALL)
    reply = rig.command("set_settings", settings={"device": [LARGE]})
    assert not reply["ok"] and "MemoryError" in reply["message"]
    assert rig.read(1, 0xF000) == [3]
    assert Rig().read(1, 0xF000) == [3]


def test_the_board_restarts_on_the_old_settings_if_they_no_longer_fit_either(request):
    rig = Rig(LARGE)
    request.getfixturevalue("no_room_for_large")
    with pytest.raises(machine.Reset):
        rig.command("set_settings", settings={"device": [dict(LARGE, unit=3), SMALL]})
    assert [device["unit"] for device in store.load()[0]["device"]] == [2]


def test_stored_settings_that_do_not_fit_leave_the_board_reachable(request):
    Rig(LARGE)
    request.getfixturevalue("no_room_for_large")
    rig = Rig()
    assert "do not fit in memory" in rig.command("status")["settings_problem"]
    assert rig.command("set_settings", settings={"device": [SMALL]})["ok"]
    assert rig.read(1, 0xF000) == [3]


def test_a_start_skips_the_check_only_of_settings_that_this_install_has_passed(monkeypatch, flash):
    checks = []
    monkeypatch.setattr(
        store, "_check", lambda raw, real=store._check: checks.append(0) or real(raw)
    )
    monkeypatch.setattr(store, "_seal_path", lambda: flash / "seal")
    (flash / "seal").write_text("")
    assert Rig(LARGE).command("set_settings", settings={"device": [SMALL]})["ok"]
    checks.clear()
    assert Rig().read(1, 0xF000) == [3] and not checks

    (flash / "seal").write_text("")  # as an update leaves it
    assert Rig().read(1, 0xF000) == [3] and len(checks) == 1
    assert Rig().read(1, 0xF000) == [3] and len(checks) == 1

    stored = flash / store.FILE
    stored.write_text(stored.read_text().replace('"unit": 1', '"unit": 0'))
    assert "is refused" in Rig().command("status")["settings_problem"]


@pytest.mark.parametrize("acceptable", [True, False])
def test_a_heap_too_full_to_check_new_settings_is_cleared_for_it(monkeypatch, acceptable):
    rig = Rig(LARGE)
    checker = load("settings")

    def check(raw, real=checker.check):
        if 2 in rig.converter.units:
            raise MemoryError
        return real(raw)

    monkeypatch.setattr(checker, "check", check)
    wanted = SMALL if acceptable else dict(SMALL, unit=0)
    assert rig.command("set_settings", settings={"device": [wanted]})["ok"] == acceptable
    assert rig.read(1 if acceptable else 2, 0xF000) == [3]


def test_an_import_too_deep_for_the_stack_is_made_from_the_bottom(monkeypatch):
    chain = ["rtubridge.layouts", "rtubridge.modbus.image", "rtubridge.modbus", "rtubridge.native"]
    loaded = []

    def import_two_deep(name):
        lacking = [each for each in chain[chain.index(name) :] if each not in loaded]
        if len(lacking) > 2:
            raise ImportError(f"no module named '{lacking[2]}'")
        loaded.extend(reversed(lacking))

    monkeypatch.setattr(loader, "__import__", import_two_deep, raising=False)
    assert load("layouts") is layouts and loaded == chain[::-1]


@pytest.mark.parametrize("missing", ["rtubridge.layouts", "rtubridge.absent", "typing"])
def test_a_module_that_is_truly_missing_is_named(monkeypatch, missing):
    def refuse(_):
        raise ImportError(f"no module named '{missing}'")

    monkeypatch.setattr(loader, "__import__", refuse, raising=False)
    with pytest.raises(ImportError, match=missing):
        load("layouts")


def test_settings_that_are_stored_count_as_saved_even_with_no_room_for_the_rest(monkeypatch):
    rig = Rig(LARGE)
    store.save(rig.converter.settings)

    def exhausted(_):
        raise MemoryError

    monkeypatch.setattr(store, "_checksum", exhausted)
    assert rig.command("set_settings", settings={"device": [SMALL]})["ok"]
    assert Rig().read(1, 0xF000) == [3]
