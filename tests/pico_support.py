"""The emulated Pico, with the tools that a user would point at it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pymodbus.client import ModbusSerialClient
from pymodbus.exceptions import ModbusException

from host_support import COMMAND, ROOT, eventually
from pico.emulator import Pico

DE, SW1_1, SW1_2, RX_LED, TX_LED, MODE_LED = 2, 10, 11, 14, 15, 25
TX, RADIO_POWER = 0, 23
FIRST_RELEASE = "3299c4d"
UPS = '[[device]]\nunit = 3\ndriver = "ups"\nsimulated = true\n'


def first_release(folder):
    """The environment in which the command line is that of 1.0.0, and installs its firmware."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the repository's history, for release 1.0.0")
    folder.mkdir()
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
    paths = [str(folder.resolve() / name) for name in ("firmware", "host_tools")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


def altered_release(folder, module, old, new):
    """Likewise for this release with one fault put into its firmware."""
    for name in ("firmware", "boards"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    source = folder / "firmware/rtubridge" / module
    assert old in source.read_text()
    source.write_text(source.read_text().replace(old, new))
    return os.environ | {"PYTHONPATH": str(Path(folder, "firmware").resolve())}


class UsersTools:
    """For an emulator that has a `console_url` and a `modbus_url`."""

    reply_timeout_s = 3

    def command(self, *words):
        return [*COMMAND, *map(str, words), "--port", self.console_url, "--timeout", "60"]

    def cli(self, *words, status=0, env=None):
        done = subprocess.run(self.command(*words), capture_output=True, text=True, env=env)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    def status(self):
        return json.loads(self.cli("status", "--json"))

    def configure(self, *devices, **tables):
        with open("settings.json", "w") as file:
            json.dump({"device": devices, **tables}, file)
        self.cli("config", "write", "settings.json")

    def mpremote(self, *words):
        command = [sys.executable, "-m", "mpremote", "connect", self.console_url, *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def read(self, unit=3, address=0x0F, count=1, function=3):
        """By pymodbus: the registers, an exception code, or None."""
        with ModbusSerialClient(self.modbus_url, timeout=self.reply_timeout_s, retries=0) as client:
            call = client.read_holding_registers if function == 3 else client.read_input_registers
            try:
                reply = call(address, count=count, device_id=unit)
            except ModbusException:
                return None
        return reply.exception_code if reply.isError() else reply.registers

    def await_serving(self, *where, **more):
        def registers():
            reply = self.read(*where, **more)
            return isinstance(reply, list) and reply

        return eventually(registers, timeout_s=180)


class Board(UsersTools, Pico):
    def __init__(self, image):
        super().__init__(image, watch=(DE, RX_LED, TX_LED, MODE_LED, RADIO_POWER, TX))

    def power_cycle(self):
        mark = self.mark()
        self.cycle()
        self.wait_for("ready", since=mark)

    def units(self):
        return [unit["unit"] for unit in self.status()["units"]]

    def write_and_see_it_told_truly(self, devices):
        """For settings that may or may not fit. Returns what `config write` said."""
        old = self.units()
        Path("big.json").write_text(json.dumps({"device": devices}))
        command = self.command("config", "write", "big.json")
        done = subprocess.run(command, capture_output=True, text=True)
        said = done.stdout + done.stderr
        assert ("old settings are still in use" if done.returncode else "Saved, and in") in said
        expected = old if done.returncode else [device["unit"] for device in devices]
        assert self.units() == expected and self.await_serving(expected[-1], 0xF000)
        self.power_cycle()
        assert self.await_serving(expected[-1], 0xF000) and self.units() == expected
        return said

    def during(self, seconds, prefix):
        """The events that begin so, in the next stretch of emulated time."""
        mark = self.mark()
        self.skip(seconds)
        return self.since(mark, prefix)

    def since(self, mark, prefix):
        return [event for event in self.events[mark : self.mark()] if event.text.startswith(prefix)]
