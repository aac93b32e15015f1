"""The units that the settings describe, and what keeps them up to date. It names no transport."""

from gc import collect

from machine import disable_irq, enable_irq

from rtubridge import _SUMMARY, _is_real, loader
from rtubridge.modbus import HOLDING, pack_words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from rtubridge._retained import Retained
    from rtubridge._summary import Summary
    from rtubridge._types import DeviceOptions, LineSettings, Remainder, Settings
    from rtubridge.capture import Capture
    from rtubridge.exchange import Exchange
    from rtubridge.line import Line
    from rtubridge.modbus.unit import Unit, Write
    from rtubridge.poller import Poller
    from rtubridge.simulation import Simulation


class Site:
    def __init__(
        self,
        device_line: "Line",
        capture: "Capture",
        set_task: "Callable[[str, Iterator[int] | None], None]",
        quiet_moment: "Callable[[], Iterator[int]]",
    ) -> None:
        """`set_task` starts, replaces or ends the task of that name."""
        self.device_line = device_line
        self.settings: Settings = {}  # type: ignore[typeddict-item]
        self.remainder: Remainder | None = None
        self.trial_ms = 0  # how much longer new settings must serve before they are saved
        self.units: dict[int, Unit] = {}
        self.poller: Poller | None = None  # only once something has needed the device line
        self.exchange: Exchange | None = None
        self.simulation: Simulation | None = None
        self.wanted_baud = 0  # a master has written another rate for the Modbus line
        self._is_built = False  # an exception may leave only some of the units
        self._summaries: list[Summary] = []
        self._capture = capture
        self._set_task = set_task
        self._quiet_moment = quiet_moment
        self._retained: Retained | None = None

    def take_up(self, settings: "Settings", feed_watchdog: "Callable[[], None]") -> None:
        """Units whose settings stay the same keep running. After an exception, take up others."""
        old = self.settings
        if not self._is_built or any(settings[k] != old[k] for k in ("device", "device_line")):
            # The old units go first, as the heap may not have room for both.
            self._dismantle(settings["device"], settings["device_line"])
            self.settings = settings
            self._build(feed_watchdog)
            self._is_built = True
        self.settings = settings
        self.show_settings()

    def make_room(self) -> None:
        """Drops every unit, until the next `take_up`."""
        self._dismantle([], None)

    def catch_up(self) -> "Iterator[int]":
        """Brings the summaries up to date, so that the very next read shows a change."""
        for summary in self._summaries:
            yield from summary.gather(False)

    def show_settings(self) -> None:
        """Passes on the settings of the Modbus line to all that depends on them."""
        if self.poller:
            self.poller._write_timeout_ms = self.settings["modbus"]["write_timeout_ms"]
        for unit in self.units.values():
            self._show_settings_in(unit)

    def _show_settings_in(self, unit: "Unit") -> None:
        """Fills the registers that show the converter's own unit and rate."""
        for name, address in unit.image.layout.settings.items():
            value = min(self.settings["modbus"]["baud"], 0xFFFF) if name == "baud" else unit.address
            unit.image.set_raw(HOLDING, address, pack_words([value]))
            unit.image.publish()

    def in_order(self) -> "list[Unit]":
        return [self.units[device["unit"]] for device in self.settings["device"]]

    def submit(self, write: "Write") -> None:
        is_holding = write.table == HOLDING
        if is_holding and write.address == write.unit.image.layout.settings.get("baud"):
            if write.values[0] != self.settings["modbus"]["baud"]:
                self.wanted_baud = write.values[0]
            write.settle(0)
        elif self.simulation and write.unit.options["simulated"]:
            self.simulation.submit(write)
        else:
            self.need_poller().submit(write)

    def need_poller(self) -> "Poller":
        """The owner of the device line, which a site of simulated units does without."""
        if not self.poller:
            exchange = self.exchange or loader._borrow("exchange", loader._POLLING).Exchange(
                self.device_line, self._capture
            )
            line = self.settings["device_line"]
            poller = loader._borrow("poller", loader._POLLING).Poller(
                exchange, self._capture, line, []
            )
            self._set_task("poller", poller.run())
            self.exchange, self.poller = exchange, poller
        return self.poller

    def _need_retained(self) -> "Retained":
        """What drivers remember through a restart. It outlives every change of settings."""
        if not self._retained:
            retained: Retained = loader.load("_retained").Retained()
            self._set_task("retained", retained.run(self._quiet_moment))
            self._retained = retained
        return self._retained

    def _dismantle(self, devices: "list[DeviceOptions]", line: "LineSettings | None") -> None:
        """Drops all that `devices` and `line` do not describe as it is."""
        self._is_built = False
        polls = any(_is_real(device) for device in devices)
        if not polls or line != self.settings.get("device_line"):
            if self.poller:
                self.poller.close()
            self.poller = None
            self.exchange = self.exchange if polls else None
            self._set_task("poller", None)
        self._summaries = []
        self._set_task("summaries", None)
        wanted = {device["unit"]: device for device in devices}
        for unit in list(self.units.values()):
            if self._carries_on(unit, wanted.get(unit.address)):
                unit.options = wanted[unit.address]
            else:
                del self.units[unit.address]
        if self.poller:
            polled = self.poller._devices.values()
            self.poller._replace([each for each in polled if each.unit.address in self.units])
        if self.simulation:
            simulated = self.simulation.devices.values()
            self.simulation._take_up(
                [each for each in simulated if each.unit.address in self.units]
            )
            if not self.simulation.devices:
                self.simulation = None
                self._set_task("simulation", None)
        loader.unload_configuring_modules()
        loader.unload_other_drivers(
            [device["driver"] for device in devices] + [loader._POLLING] * polls
        )
        collect()

    def _carries_on(self, unit: "Unit", wanted: "DeviceOptions | None") -> bool:
        """A new name changes nothing else. A unit that has had a fault is built again."""
        if not wanted or unit.fault or wanted["driver"] == _SUMMARY:
            return False
        if _is_real(wanted) and not self.poller:
            return False
        return dict(unit.options, name=None) == dict(wanted, name=None)

    def _build(self, feed_watchdog: "Callable[[], None]") -> None:
        """Each unit is served as soon as it can be, as the reply interrupt does not wait for us."""
        devices = self.settings["device"]
        assembly = loader._borrow("assembly")
        new = [d for d in devices if d["unit"] not in self.units and d["driver"] != _SUMMARY]
        built = assembly.build_units(new, self.submit, self.units.values())
        for unit in built:
            if not unit.options["simulated"] or unit.fault:
                self._add(unit)  # it gives exception 04 until its device has answered
        by_address = {unit.address: unit for unit in built + list(self.units.values())}
        units = [by_address[each["unit"]] for each in devices if each["driver"] != _SUMMARY]
        loader.unload_configuring_modules()  # or what a driver shares with them would be unloaded

        def add(unit: "Unit") -> None:
            feed_watchdog()  # a model's first step can take a Pico a third of a second
            self._add(unit)

        running = self.simulation.devices if self.simulation else {}
        simulated = assembly._simulated(units, running, self._need_retained, add)
        feed_watchdog()
        if self.simulation:
            self.simulation._take_up(simulated)
        elif simulated:
            simulation = loader.load("simulation").Simulation(simulated)
            self._set_task("simulation", simulation.run())
            self.simulation = simulation
        self.device_line.configure(self.settings["device_line"])
        if any(_is_real(device) for device in devices):
            poller = self.need_poller()
            poller._replace(assembly._polled(units, poller._devices, self._need_retained))
        if len(units) < len(devices):
            self._build_summaries()

    def _build_summaries(self) -> None:
        module = loader._borrow("_summary", _SUMMARY)
        plan = loader._borrow("_summary_plan")
        self._summaries = plan.build(
            self.settings["device"], self.units, self.submit, module.Summary
        )
        for summary in self._summaries:
            for _ in summary.gather(True):  # so that it has values for the very first request
                pass
            self._add(summary.unit)
        self._set_task("summaries", module.keep_up(self._summaries))

    def _add(self, unit: "Unit") -> None:
        self._show_settings_in(unit)
        interrupts = disable_irq()  # the reply interrupt must not find the table half grown
        try:
            self.units[unit.address] = unit
        finally:
            enable_irq(interrupts)
