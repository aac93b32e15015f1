"""Measures rtubridge's replies. Each function gets a board that has it installed."""

from dataclasses import dataclass, field

from bench import master, plugin
from bench.master import Read, Timings
from bench.stage import BenchError, Json, Stage
from rtubridge.loader import load
from rtubridge.modbus import HOLDING, INPUT, STATUS_ADDRESS

# A function and an address at which each driver has 15 registers.
DRIVERS = {"sunmaster": (3, 0), "jct": (3, 121), "ups": (3, 0), "cl36": (4, 4949)}
SIMULATED: Json = {"unit": 50, "driver": "cl36", "simulated": True}
_LONG_READ = Read(SIMULATED["unit"], *DRIVERS["cl36"], 125)
_STATE = Read(1, 3, STATUS_ADDRESS, 1)
_FAULTS = ("timeouts", "checksum_errors", "bad_frames", "overruns", "driver_faults")


@dataclass
class Scene:
    devices: list[Json]
    reads: list[Read]  # gone through again and again
    console: list[Json] = field(default_factory=list)  # sent without pause, in place of `monitor`
    is_crowded: bool = False


@dataclass
class Served:
    timings: Timings
    device_replies: int
    device_faults: int
    console_answers: int


def real(driver: str) -> list[Json]:
    return [{"unit": 1, "driver": driver, **({"dialect": "rkc"} if driver == "jct" else {})}]


def sunmasters(count: int) -> list[Json]:
    units = range(1, count + 1)
    return [{"unit": unit, "driver": "sunmaster", "address": unit << 4} for unit in units]


def with_driver(driver: str, is_crowded: bool = False) -> Scene:
    reads = [Read(1, *DRIVERS[driver], size) for size in (1, 15, 1, 15)]
    return Scene([*real(driver), SIMULATED], [*reads, _LONG_READ], is_crowded=is_crowded)


def scenes() -> dict[str, Scene]:
    """Each must meet the targets, like the drivers."""
    ups = with_driver("ups")
    refused = {"device": [*sunmasters(31), {"unit": 32, "driver": "ups"}]}
    summary = {"unit": 100, "driver": "summary", "values": ["1.pac", "1.eac", "*.link_state"]}
    odd = [_STATE._replace(registers=24), Read(1, 3, 0x7000, 1, 2), Read(1, 4, 0, 1, 1)]
    return {
        "a plug-in that computes for 20 ms": Scene(
            [{"unit": 1, "driver": plugin.NAME}],
            [Read(1, 3, 0, size) for size in (2, 125, 15, 2, 125)] + [Read(1, 1, 0, plugin.COILS)],
        ),
        "settings being checked": Scene(
            ups.devices, ups.reads, [{"command": "set_settings", "settings": refused}]
        ),
        "a summary unit": Scene([*real("sunmaster"), summary], [Read(100, 3, 0, 4)]),
        "a declared device": Scene(real("sdm630"), [Read(1, 4, 0x34, 2)]),
        "status block and exceptions": Scene(
            [*ups.devices, {"unit": 2, "driver": "jct", "simulated": True}],
            [*odd, Read(2, 3, 121, 1, 4)],
            [{"command": "force", "unit": 2, "offline": True}, {"command": "status"}],
        ),
        "32 units": Scene(sunmasters(32), [Read(unit, 3, 0, 15) for unit in range(1, 33)]),
        "back to back": with_driver("ups", is_crowded=True),
    }


def while_saving() -> Scene:
    """Writes to flash without pause, which alone may delay a reply."""
    scene = with_driver("ups")
    scene.console = [{"command": "set_settings", "settings": {"device": scene.devices}}]
    return scene


def serve(stage: Stage, scene: Scene, requests: dict[int, int]) -> dict[int, Served]:
    """`requests` says how many to make at each rate."""
    boot(stage)
    served: dict[int, Served] = {}
    for baud, count in requests.items():
        _store(stage, scene.devices, baud)
        await_devices(stage)  # checking a large site stalls the polls, and its units lapse
        stage.command("diag", clear=True)
        if scene.console:
            commands = [_at_rate(command, baud) for command in scene.console]
            stage.attach_client(commands, period_us=0)
            stage.run(300_000)
        else:
            attach_monitor(stage, scene.devices)
        stage.device_replies = stage.console_answers = 0
        reads = [scene.reads[n % len(scene.reads)] for n in range(count)]
        timings = (master.crowd if scene.is_crowded else master.time_reads)(stage, baud, reads)
        stage.detach_client()
        faults = sum(unit[name] for unit in stage.command("diag")["units"] for name in _FAULTS)
        served[baud] = Served(timings, stage.device_replies, faults, stage.console_answers)
    return served


def _at_rate(command: Json, baud: int) -> Json:
    if "settings" not in command:
        return command
    return {**command, "settings": {**command["settings"], "modbus": {"baud": baud}}}


def boot(stage: Stage) -> None:
    stage.power_cycle()
    stage.run(500_000)  # until USB is up
    stage.command("hello")


def configure(stage: Stage, devices: list[Json], baud: int) -> float:
    """Stores these settings and starts afresh. Returns the time from power-up to a reply."""
    boot(stage)
    _store(stage, devices, baud)
    return master.power_up(stage, baud, _STATE._replace(unit=devices[0]["unit"]))


def _store(stage: Stage, devices: list[Json], baud: int) -> None:
    answer = stage.command("set_settings", settings={"modbus": {"baud": baud}, "device": devices})
    stage.attach_equipment(answer["settings"]["device"])


def await_devices(stage: Stage) -> None:
    for _ in range(60):
        states = {unit["state"] for unit in stage.command("status")["units"]}
        if states <= {"online", "simulated"}:
            return
        stage.run(500_000)
    raise BenchError("a device did not come online")


def attach_monitor(stage: Stage, devices: list[Json]) -> None:
    commands: list[Json] = [{"command": "status"}, {"command": "diag"}]
    for device in devices:
        if device["driver"] in ("summary", plugin.NAME):
            continue
        for area in load(f"drivers.{device['driver']}.registers").MAP.areas:
            if not area.tables & (HOLDING | INPUT):
                continue
            table = "holding" if area.tables & HOLDING else "input"
            for address in range(area.first, area.last + 1, 125):
                place = {"table": table, "address": address}
                count = min(125, area.last + 1 - address)
                commands.append(
                    {"command": "read", "unit": device["unit"], "count": count, **place}
                )
    stage.attach_client(commands, period_us=1e6)
