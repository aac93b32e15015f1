"""Stored settings that are missing or damaged."""

import os

import pytest

from rig import Rig

PORTABLE = True
FILE, BACKUP, TEMPORARY = ("rtubridge-settings." + end for end in ("json", "bak", "tmp"))
SETTINGS = {"device": [{"unit": 7, "driver": "jct", "simulated": True}]}
DAMAGE = [
    (None, "is missing"),
    (b"", "is empty"),
    (b'{"unit":', "is not valid JSON"),
    (b"\xff" * 100, "is not valid JSON"),
    (b"\0" * 100, "is not valid JSON"),
    (b"{[]: 1}", "is not valid JSON"),
    (b" " * 32769, "is too large"),
    (b"[]", "is refused"),
    (b'{"unit": 0}', "is refused"),
    (b'{"version": 2, "device": [{"unit": 7, "driver": "ups"}]}', "is refused (version"),
    (b'{"device": []}', "is refused (device needs"),
]


def saved():
    assert Rig().command("set_settings", settings=SETTINGS)["ok"]


@pytest.mark.parametrize("content, fault", DAMAGE, ids=range(len(DAMAGE)))
@pytest.mark.parametrize("has_copy", [False, True])
def test_a_bad_file_is_reported_and_the_board_still_serves(content, fault, has_copy):
    if has_copy:
        saved()
        os.remove(FILE)
    if content is not None:
        with open(FILE, "wb") as file:
            file.write(content)
    rig = Rig()
    problem = rig.command("status")["settings_problem"]
    assert fault in problem and ("last good copy" if has_copy else "factory settings") in problem
    assert rig.read(7 if has_copy else 64, 0xF000) == [3 if has_copy else 0]
    rig.command("set_settings", settings=SETTINGS)
    assert rig.command("status")["settings_problem"] is None
    assert Rig().command("status")["settings_problem"] is None


def test_a_file_that_never_served_and_is_partly_invalid_gives_way_to_the_copy_but_is_kept():
    saved()
    text = '{"device": [{"unit": 8, "driver": "ups"}, {"unit": 9, "driver": "uninstalled"}]}'
    with open(FILE, "w") as file:
        file.write(text)
    rig = Rig()
    problem = rig.command("status")["settings_problem"]
    assert "is refused (device[2].driver" in problem and "last good copy" in problem
    assert rig.read(7, 0xF000) == [3]
    assert rig.command("reset_settings")["ok"]
    with open("rtubridge-settings.refused") as file:
        assert file.read() == text


def test_a_save_that_fat_cut_between_delete_and_rename_is_found():
    saved()
    os.rename(FILE, TEMPORARY)
    os.remove(BACKUP)
    assert Rig().read(7, 0xF000) == [3]


def test_settings_that_cannot_be_saved_are_refused_and_the_old_ones_stay():
    saved()
    os.mkdir(TEMPORARY)
    rig = Rig()
    assert rig.command("reset_settings")["error"] == "failed"
    assert rig.read(7, 0xF000) == Rig().read(7, 0xF000) == [3]


def test_a_copy_that_cannot_be_saved_does_not_fail_settings_that_were():
    os.mkdir(BACKUP)
    saved()
    assert Rig().read(7, 0xF000) == [3]


def test_a_baud_rate_that_cannot_be_saved_is_used_and_reported():
    rig = Rig({"unit": 1, "driver": "ups"})
    os.mkdir(TEMPORARY)
    assert rig.write(1, 0xC0, 4800) == 0
    rig.run(100)
    assert rig.read(1, 0xC0) == [4800]
    assert "could not be saved" in rig.command("status")["settings_problem"]
