"""`rtubridge energy reset`."""

from pathlib import Path

from drivers.test_sun_damage import GOOD, WRONG_FILE, store
from drivers.test_sun_energy import Plant
from host_support import eventually, started
from rtubridge import settings as rules
from rtubridge_host.virtual.equipment import Equipment


def test_it_asks_first_and_says_what_the_total_was_and_is(run, attach):
    store(WRONG_FILE)
    plant = Plant(0x111, GOOD, name="Roof")
    attach(plant.rig)
    assert "nothing was changed" in run("energy reset roof", stdin="n\n").err
    assert plant.sends(GOOD) == [36_710.64]
    assert "had 36710.64 kWh. Its total is now 2765.04 kWh." in run("energy reset roof -y").out
    assert plant.sends() == [2765.04]
    done = run("energy reset 17 --yes --json").json
    assert done == {"unit": 17, "old_wh": 2_765_040, "new_wh": None, "saved": True}


def test_under_run_it_outlasts_a_kill(run):
    device = {"unit": 17, "driver": "sunmaster", "address": 0x111}
    Path("site.toml").write_text('[[device]]\nunit = 17\ndriver = "sunmaster"\naddress = 0x111')
    Path("state").mkdir()
    Path("state/rtubridge-retained.json").write_text(WRONG_FILE)
    inverter, port = Equipment(rules.check({"device": [device]})), "--port state/console"
    inverter.force("eac", "2765.04")

    def total():
        result = run(f"read 17 eac --json --timeout 60 {port}")
        return result.status == 0 and result.json["units"][0]["values"]["eac"]["value"]

    with inverter:
        command = "run", "site.toml", "--state", "state", "--device-port", inverter.path
        with started(*command) as (process, _):
            assert eventually(total) == 36_710.64
            assert run(f"energy reset 17 --yes --timeout 60 {port}").status == 0
            process.kill()
            eventually(lambda: not Path("state/console").is_symlink())
        with started(*command):
            assert eventually(total) == 2765.04
