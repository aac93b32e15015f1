"""One round of the soak: a site from power-on, across the wrap of the millisecond ticks."""

import os
import tempfile
from pathlib import Path
from random import Random

from rig import PICO, TURN_US, Rig
from rtubridge_host import sources
from rtubridge_host.fakes.ticks import clock
from soak.device_line.line import Line
from soak.device_line.master import Master
from soak.device_line.oracle import DRIVER_FAULT, NEVER_SERVED, STALLED, WRITE_TIMEOUT_US, Oracle
from soak.device_line.results import Result
from soak.device_line.sites import SITES
from soak.device_line.values import share_out

PLUGIN = Path(__file__).with_name("plugin")
WRAP_US = (1 << 30) * 1000
SHORTEST_US = 60_000_000  # long enough to reach the wrap and the first freeze
STALLED_US = 600_000_000  # with no exchange for this long, a round is given up
LAST_WORD_US = 5_000_000  # for a device to take a write that it has buffered


class LineRig(Rig):
    """A rig whose device line has a life of its own, and whose loop is frozen until `thaw_us`."""

    thaw_us = 0
    equipment_line = None

    def run_until(self, end_us, done=None):
        """As the rig's, but a frame wakes the loop at its first and last bytes, not at each."""
        line, turn = self.equipment_line, self.converter.scheduler.turn
        now_us = clock.virtual_us
        while now_us < end_us and not (done and done()):
            if now_us < self.thaw_us:
                # In short steps while an answer may come, as the reply interrupt is not frozen.
                wake_us = min(end_us, line.next_us, self.thaw_us, now_us + 2000 if done else end_us)
                self.freeze(max(TURN_US, wake_us - now_us) / 1000)
            else:
                sleep_us = turn()
                now_us = clock.virtual_us
                if sleep_us > TURN_US:
                    sleep_us = min(sleep_us, end_us - now_us, line.next_us - now_us)
                clock.virtual_us = now_us + max(sleep_us, TURN_US)
            now_us = clock.virtual_us
            if line.next_us <= now_us:
                line.catch_up()


def run_round(name, seed, number, exchanges, misbehaves=True, stops=True):
    """Returns a Result. With `stops`, the round ends at its first fault."""
    sources.add_plugin(PLUGIN)
    before = os.getcwd()
    with tempfile.TemporaryDirectory() as flash:
        os.chdir(flash)
        try:
            return soak(name, seed, number, exchanges, misbehaves, stops)
        finally:
            os.chdir(before)


def soak(name, seed, number, exchanges, misbehaves, stops):
    site, random = SITES[name], Random(f"{name} {seed} {number}")
    devices = site.devices()
    values = [value for device in devices for value in device.values]
    share_out(values)
    start_us = WRAP_US - random.randint(5_000_000, 30_000_000)
    rig = LineRig(
        *[device.options for device in devices],
        modbus={"baud": 115200, "write_timeout_ms": WRITE_TIMEOUT_US // 1000},
        device_line={"baud": site.baud},
        start_us=start_us,
        board={**PICO, "modbus": {**PICO["modbus"], "reply_interrupt": number % 2 == 0}},
    )
    oracle = Oracle(values, rig.line.char_us, start_us)
    tally = oracle.tally
    line = rig.equipment_line = Line(rig.line, lambda: rig.now_us, random, oracle.log, tally)
    for device in devices:
        device.connect(line, oracle, random, misbehaves, rig.now_us)
    master = Master(rig, devices, oracle, random, freezes=misbehaves)
    rig.run(100)  # the converter ignores a request that comes before it has heard a silence
    counted, counted_us = 0, start_us
    while tally["exchanges"] < exchanges or rig.now_us < start_us + SHORTEST_US:
        master.take_turn()
        if tally["exchanges"] > counted:
            counted, counted_us = tally["exchanges"], rig.now_us
        if rig.now_us > counted_us + STALLED_US:
            oracle.fault(STALLED, rig.now_us, "nothing has been sent")
            break
        if stops and oracle.faults:
            break
    else:
        rig.run_until(rig.now_us + LAST_WORD_US)
        for unit in sorted(master.never_served):
            oracle.fault(NEVER_SERVED, rig.now_us, f"no read of unit {unit} has got a value")
        for unit, counts in zip(rig.command("status")["units"], rig.command("diag")["units"]):
            if counts["driver_faults"]:
                oracle.fault(DRIVER_FAULT, rig.now_us, f"unit {unit['unit']}: {unit['fault']}")
    tally["virtual seconds"] = (rig.now_us - start_us) // 1_000_000
    where = f"{name}, seed {seed}, round {number}"
    reports = {kind: f"{where}: {kind}\n{text}" for kind, text in oracle.reports.items()}
    return Result(tally, oracle.faults, reports, oracle.oldest_us)
