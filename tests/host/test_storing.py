"""`config` and `flash` end by saying which settings are in use, and destroy none."""

import itertools
import json
import os
from pathlib import Path

import pytest

from declared_support import page_files, write_plugin
from host.test_link import console, far_end
from host_support import RigLink, started
from rig import Rig, chip

# isort: split
import machine

from rtubridge import loader, store
from rtubridge import settings as rules
from rtubridge_host import link
from rtubridge_host.errors import Failure
from rtubridge_host.installer import flash
from rtubridge_host.settings import storing

UPS = {"unit": 1, "driver": "ups", "simulated": True}
GONE = {"unit": 2, "driver": "boiler", "address": 7}
COMMANDS = ["config write new.json", "config set device.unit 64", "config reset"]


class RestartingLink(RigLink):
    """The power fails `after_ms` into the first change of settings, and the reply is lost."""

    def __init__(self, after_ms=None, grounded=()):
        super().__init__(Rig())
        self._after_ms, self._grounded = after_ms, grounded

    def _ask_across_a_restart(self, command, arguments):
        try:
            if self._after_ms is None or command not in ("set_settings", "reset_settings"):
                return super()._ask_across_a_restart(command, arguments)
            self._rig.port.incoming.extend(json.dumps({"command": command, **arguments}).encode())
            self._rig.port.incoming.extend(b"\n")
            self._rig.run(self._after_ms)
        except machine.Reset:
            pass
        self._rig, self._after_ms = Rig(grounded=self._grounded), None
        raise Failure("the port went away")


@pytest.fixture
def restarting(monkeypatch):
    def attach(*arguments):
        store.save(rules.check({"device": [UPS]}))
        Path("new.json").write_text(json.dumps({"device": [UPS | {"unit": 64}]}))
        board = RestartingLink(*arguments)
        monkeypatch.setattr(link, "Link", lambda *_: board)
        return board

    return attach


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("after_ms, unit", [(0, 1), (500, 1), (2000, 64)])
def test_a_change_says_which_settings_serve_after_a_restart(
    run, restarting, command, after_ms, unit
):
    restarting(after_ms)
    done = run(command)
    if unit == 64:
        assert done.status == 0 and done.out.endswith("Saved, and in use.\n")
    else:
        assert done.status == 1 and done.err.endswith("The old settings are still in use.\n")
    assert list(Rig().converter.units) == [unit]


def test_settings_that_are_neither_the_old_nor_the_new_are_not_called_either(run, restarting):
    restarting(500, [11])  # SW1 is set to factory default
    assert "Neither they nor the old ones" in run("config set device.unit 5").err


@pytest.mark.parametrize("fails_at, said", [(0, "do not fit"), (1, "restarted while")])
def test_settings_that_fill_the_heap_at_once_or_as_they_serve_are_said_to_fail(
    run, restarting, monkeypatch, fails_at, said
):
    def require_room(_):
        if chip.wires[0] is first and next(looks) >= fails_at:
            raise MemoryError

    restarting()
    looks = itertools.count()
    first = chip.wires[0]
    monkeypatch.setattr(loader, "require_room", require_room)
    done = run("config write new.json")
    assert done.status == 1 and said in done.err and "old settings are still in use" in done.err


def test_a_full_flash_is_named(run, attach, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    attach(Rig(UPS))
    monkeypatch.setattr(store, "_dump", full)
    said = run("config set modbus.baud 4800").err
    assert "storage is full" in said and "The old settings are still in use" in said


def test_a_board_that_never_comes_back_is_not_said_to_have_either(run, restarting, monkeypatch):
    def ask(command, arguments, real=RestartingLink._ask_across_a_restart):
        if command == "set_settings" or is_gone:
            is_gone.append(True)
            raise Failure("the port does not exist")
        return real(board, command, arguments)

    board, is_gone = restarting(), []
    board._ask_across_a_restart, board.timeout_s = ask, 0.01
    monkeypatch.setattr(storing, "_RESTART_PATIENCE_S", 0.01)
    monkeypatch.setattr(storing, "_PAUSE_S", 0.01)
    assert "not known which settings are in use" in run("config write new.json").err


@pytest.mark.parametrize("refusal", [b"", b'{"id":null,"ok":false,"error":"too_long"}\n'])
def test_a_lost_change_is_noticed_on_a_port_that_stays_open(monkeypatch, refusal):
    monkeypatch.setattr(link, "_CHECK_EVERY_S", 0.05)
    with (
        far_end(lambda line: refusal if b"set_settings" in line else console(line)) as path,
        link.Link(path, 60) as board,
        pytest.raises(Failure, match="the board says" if refusal else "restarted, or lost"),
    ):
        board.ask("set_settings", settings={})


def test_flash_gives_settings_again_whose_trial_a_reset_has_cut_short(monkeypatch):
    new = rules.check({"device": [UPS | {"unit": 5}]})
    store.save(rules.check({"device": [UPS]}))
    Path(store.FILE).write_text(json.dumps(new))
    Rig()
    monkeypatch.setattr(flash, "Link", lambda *_: RestartingLink())
    monkeypatch.setattr(flash.time, "sleep", lambda _: None)
    status = flash._await_serving(None, 60, new)
    assert (status["units"][0]["unit"], status["settings_problem"]) == (5, None)


def test_a_driver_that_only_the_board_lacks_asks_for_flash(run, attach, monkeypatch):
    def ask(self, command, arguments, real=RigLink._ask_across_a_restart):
        with monkeypatch.context() as patch:
            patch.setattr(rules, "installed_drivers", lambda: ["ups"])
            return real(self, command, arguments)

    attach(Rig(UPS))
    monkeypatch.setattr(RigLink, "_ask_across_a_restart", ask)
    Path("new.json").write_text(json.dumps({"device": [UPS, {"unit": 2, "driver": "sdm630"}]}))
    done = run("config write new.json")
    assert done.status == 2 and "lacks the driver sdm630. Run `rtubridge flash`" in done.err
    assert "The old settings are still in use" in done.err


def test_a_device_that_is_left_out_is_shown_kept_and_can_be_mended(run, attach):
    store.save({"device": [UPS, GONE]})
    rig = attach(Rig())
    shown = run("config show")
    assert "boiler is not installed" in shown.err and "boiler is not" in run("status").out
    assert shown.out.startswith("# Left out: unit 2") and 'driver = "boiler"' in shown.out
    changed = run("config set modbus.baud 4800")
    assert changed.out == "modbus.baud: 9600 -> 4800\nSaved, and in use.\n"
    assert "unit 2 is still stored" in changed.err
    assert run("config set modbus.baud 7").status == 2
    assert run("config show --json").json["device"][1] == GONE
    assert run("config set device.driver cl36 --unit 2").err == ""
    assert list(rig.converter.units) == [1, 2] and run("config show").err == ""


def test_run_keeps_a_site_whose_summary_names_a_value_that_was_renamed(run):
    def serving(device_file):
        write_plugin(Path("mine"), scale=device_file)
        return started("--plugin", "mine", "run", "site.toml", "--state", "state")

    scale, port = page_files()["scale"], f"--timeout 60 --port {os.path.abspath('state/console')}"
    Path("site.toml").write_text('[[device]]\nunit = 5\ndriver = "scale"\nsimulated = true\n')
    with serving(scale):
        words = "device[2].unit 100 device[2].driver summary device[2].values 5.weight"
        assert run(f"config set {words} {port}").status == 0
    with serving(scale.replace("weight", "mass")) as (process, _):
        process.stderr.readline()
        assert 'unit 100 ("5.weight" is not a value' in process.stderr.readline()
        assert [unit["unit"] for unit in run(f"status --json {port}").json["units"]] == [5]
        assert run(f"config set modbus.baud 19200 {port}").status == 0
    for name in (store.FILE, store.BACKUP):
        stored = json.loads(Path("state", name).read_text())
        assert (stored["modbus"]["baud"], stored["device"][1]["values"]) == (19200, ["5.weight"])


@pytest.mark.parametrize("harm", ["renamed", "broken", "gone"])
def test_run_keeps_a_site_whose_unchanged_file_has_become_invalid(run, harm):
    scale, port = page_files()["scale"], f"--timeout 60 --port {os.path.abspath('state/console')}"
    Path("site.toml").write_text(
        '[[device]]\nunit = 1\ndriver = "ups"\nsimulated = true\n'
        '[[device]]\nunit = 5\ndriver = "scale"\nsimulated = true\n'
        '[[device]]\nunit = 100\ndriver = "summary"\nvalues = ["5.weight"]\n'
    )
    write_plugin(Path("mine"), scale=scale)
    command = "--plugin", "mine", "run", "site.toml", "--state", "state"
    with started(*command):
        pass
    file = Path("mine/drivers/scale.toml")
    file.write_text(scale.replace("weight", "mass") if harm == "renamed" else "protocol =")
    if harm == "gone":
        file.unlink()
    with started(*command):
        status = run(f"status --json {port}").json
    assert [unit["unit"] for unit in status["units"]] == ([1, 5] if harm == "renamed" else [1])
    assert "unit 100" in status["settings_problem"]
