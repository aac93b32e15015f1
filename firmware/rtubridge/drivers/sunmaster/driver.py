"""Polls a SunMaster or Soladin, finding its address first if need be."""

from struct import unpack_from

from micropython import const

from rtubridge.counters import BAD_REPLIES, CHECKSUM_ERRORS
from rtubridge.drivers import Driver, Request
from rtubridge.drivers._standby import Standby, serial_number
from rtubridge.drivers.sunmaster import _energy, frames, view
from rtubridge.drivers.sunmaster.frames import LIVE_VALUES, PROBE, source_of
from rtubridge.modbus import DEVICE_FAILURE, HOLDING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rtubridge._retained import Retained
    from rtubridge.drivers import Talk
    from rtubridge.modbus.image import Image

# fmt: off
NAMES = ("type_id", "status", "usol", "isol", "fac", "uac", "iac", "pac", "eac", "temp", "ton",
         "trecl_uoc", "rac")
# fmt: on
_TYPE = const(0)
_STATUS = const(1)
_USOL = const(2)
_ISOL = const(3)
_EAC = const(8)
_TON = const(10)
_SUMMED = (3, 6, 7)  # isol, iac and pac
_TOTAL_ADDRESSES = (8, 40094)  # eac, and SunSpec's energy

_SOLADIN_ADDRESS = const(0x0011)
_PROBE_LINGER_MS = const(300)
_STAGE_LINGER_MS = const(150)  # nobody has published the pause between two stages' frames
# On a crowded line there is no time to wait for a second stage on every poll.
_CROWD = const(8)
_STAGE_CHECK_POLLS = const(32)
_STAGE_PATIENCE_POLLS = const(2)
_MAX_STRAY_BYTES = const(3)
_MAX_REQUESTS = const(3)  # in one poll: a damaged reply, and two that agree
_WH_PER_COUNT = const(10)


class SunMaster(Driver):
    TIMEOUT_MS = 1000

    def __init__(self, image: "Image", options: "dict[str, Any]", peers: "list[Any]") -> None:
        super().__init__(image, options, peers)
        self.address: int | None = options.get("address")
        self.home = self.address  # kept overnight, so that no other unit takes this inverter
        self._has_company = False
        is_soladin = self.address in (None, _SOLADIN_ADDRESS)
        self._master = frames.SOLADIN_MASTER if is_soladin else frames.SUNMASTER_MASTER
        self._master_is_known = False
        self._misses = 0
        self._home_is_guess = False  # it is from before a restart, and has not answered since
        self._retained: Retained | None = None
        self._stages_awake = 1
        self._short_polls = 0
        self._polls_to_stage_check = 0
        image.standby = Standby(image, options.get("sunspec_at_night"))
        self._open_ledger()
        image.publish()

    def energy_wh(self) -> "int | None":
        """The total, or None if the inverter has given none."""
        return (
            None if self._ledger is _energy.EMPTY else _WH_PER_COUNT * self._ledger[_energy.TOTAL]
        )

    def reset_energy(self, is_online: bool) -> None:
        """Forgets the total, so that the next reading starts it from the inverter's own counts."""
        self._ledger = _energy.EMPTY
        if self._retained and self.home:
            self._retained.put("sunmaster %04X" % self.home, [])
        if not is_online:
            self._show_no_total()

    def _show_no_total(self) -> None:
        """SunSpec's clients are served the total even while the inverter is silent."""
        self.image.set("sunspec_ac_energy", 0)
        self.image.publish()

    def _recall(self, retained: "Retained") -> None:
        self._retained = retained
        last_home = [] if self.home else retained.get("sunmaster unit %d" % self.options["unit"])
        if last_home:
            self.home, self._home_is_guess = last_home[0], True
        self._open_ledger()
        self.image.publish()

    def _open_ledger(self) -> None:
        saved = self._retained.get("sunmaster %04X" % (self.home or 0)) if self._retained else []
        self._ledger = saved if len(saved) > _energy.TOTAL else _energy.EMPTY
        self._tallies: list[list[int]] = []  # of the last two replies
        self._identify(self._ledger[_energy.TYPE_ID] & 0xFF)
        self.image.set("sunspec_ac_energy", self._ledger[_energy.TOTAL] & 0xFFFFFFFF)

    def _remember(self, is_urgent: bool) -> None:
        if self._retained and self.home and self._ledger is not _energy.EMPTY:
            self._retained.put("sunmaster %04X" % self.home, self._ledger, is_urgent)
            if "address" not in self.options:
                self._retained.put("sunmaster unit %d" % self.options["unit"], [self.home])

    def _identify(self, type_id: int) -> None:
        unit = self.options["unit"]
        self.image.set("type_id", type_id)
        serial = serial_number(self.options.get("serial"), unit)
        view.identify(self.image, unit, self.home or 0, serial)

    def poll(self) -> "Talk[bool]":
        # Whether one family obeys the other's master is unknown, so silence makes us try both.
        swap = self._misses % 4 == 3 if self._master_is_known else self._misses % 2
        master = self._master ^ 0xFFFF if swap else self._master
        self._misses = self._misses % 4 + 1
        if self.address is None and not (yield from self._probe(master)):
            return False
        if not (yield from self._read(master)):
            return False
        self._master = master
        self._master_is_known = True
        self._misses = 0
        return True

    def on_offline(self) -> None:
        self._polls_to_stage_check = 0
        self._stages_awake = 1
        self._tallies = self._tallies[-1:]
        self.address = self.options.get("address")
        self._remember(True)
        if self._ledger is _energy.EMPTY and self.image.get("sunspec_ac_energy"):
            self._show_no_total()  # it fell silent just after a reset

    def _probe(self, master: int) -> "Talk[bool]":
        frame, tag = frames.build(0, master, PROBE), b"probe"
        reply = yield Request(frame, _has_probe_reply, _PROBE_LINGER_MS, tag=tag, subject=tag)
        found, bad_sums, _ = frames.split(reply, PROBE)
        if not found:
            return self._refuse(reply, bad_sums)
        taken = [peer.home >> 4 for peer in self.peers if peer.home and peer is not self]
        free = [source_of(frame) for frame in found if source_of(frame) >> 4 not in taken]
        if len(self.peers) > 1 or len({source_of(frame) >> 4 for frame in found}) > 1:
            self._has_company = True
        if self.home not in free:
            # Alone on the line, a new address is a replaced inverter; in company it may be anyone.
            if not free or (self.home and self._has_company and not self._home_is_guess):
                return False
            self.home = min(free)
            self._open_ledger()
        self._home_is_guess = False
        self.address = self.home
        return True

    def _read(self, master: int) -> "Talk[bool]":
        # On a crowded line the next poll confirms a count, and elsewhere a request of its own.
        is_crowded = len(self.peers) >= _CROWD
        if not is_crowded:
            self._tallies = self._tallies[-1:]
        for _ in range(_MAX_REQUESTS):
            frame = frames.build(self.address or 0, master, LIVE_VALUES)
            tag = frame[:2]  # the same is asked, whichever master asks
            reply = yield Request(
                frame, self._is_complete, self._linger_ms(), False, tag, self._is_answer, tag
            )
            found, bad_sums, stray_bytes = frames.split(reply, LIVE_VALUES)
            ours = [frame for frame in found if self._is_ours(frame) and self._is_reading(frame)]
            # What is left over may be another stage's frame, and half the power is a wrong number.
            if not ours or (self._is_whole_unit() and stray_bytes > _MAX_STRAY_BYTES):
                return self._refuse(reply, bad_sums)
            if not self._is_whole_unit():
                ours = ours[-1:]  # any before it answer earlier requests
            stages = [decode(frame) for frame in ours]
            counts = [(source_of(frame), stage[_EAC]) for frame, stage in zip(ours, stages)]
            if _energy.has_late_reply(counts) or self._may_lack_stage(len(stages)):
                break
            tallies = self._tallies + [_energy.tally(stages[0][_TYPE], stages[0][_TON], counts)]
            self._tallies = tallies[-2:]
            tally = _energy.confirmed(self._ledger, tallies)
            if tally or (is_crowded and len(tallies) == 1):
                return (yield from self._publish(stages, tally))
            self._polls_to_stage_check = 0
        return self._refuse(reply, 0)

    def _is_reading(self, frame: bytes) -> bool:
        """Not if it is filled with 00 or FF, nor if the counters of one that has counted are."""
        if frame[8:30] == bytes(22) or frame[5:30] == b"\xff" * 25:
            return False
        counters = frame[20:23] + frame[24:27]
        return not (self._ledger[_energy.TOTAL] and counters in (bytes(6), b"\xff" * 6))

    def _refuse(self, reply: bytes, bad_sums: int) -> bool:
        self._polls_to_stage_check = 0
        return bool(reply) and self.reject(CHECKSUM_ERRORS if bad_sums else BAD_REPLIES)

    def _is_whole_unit(self) -> bool:
        return not (self.address or 0) & 0xF

    def _is_ours(self, frame: bytes) -> bool:
        return source_of(frame) & (0xFFF0 if self._is_whole_unit() else 0xFFFF) == self.address

    def _is_complete(self, reply: bytes) -> bool:
        found = frames.split(reply, LIVE_VALUES)[0]
        return len([frame for frame in found if self._is_ours(frame)]) >= self._stages_awake

    def _is_answer(self, reply: bytes) -> bool:
        found = frames.split(reply, LIVE_VALUES)[0]
        return bool(found) and all(self._is_ours(frame) for frame in found)

    def _linger_ms(self) -> int:
        if not self._is_whole_unit():
            return 0
        if len(self.peers) < _CROWD:
            return _STAGE_LINGER_MS
        self._polls_to_stage_check -= 1
        if self._polls_to_stage_check >= 0:
            return 0
        # Staggered, so that the units do not all take their longer turn in one round.
        self._polls_to_stage_check = _STAGE_CHECK_POLLS + self.peers.index(self)
        return _STAGE_LINGER_MS // 3

    def _may_lack_stage(self, stages: int) -> bool:
        """One lost frame is not yet a sleeping stage."""
        is_short = stages < self._stages_awake and self._short_polls < _STAGE_PATIENCE_POLLS
        self._short_polls += is_short
        return is_short

    def _publish(self, stages: "list[list[int]]", tally: "list[int] | None") -> "Talk[bool]":
        """Without a confirmed `tally`, all but the total is served."""
        image, values = self.image, stages[0][:]
        for more in stages[1:]:
            values[_STATUS] |= more[_STATUS]
            for index in _SUMMED:
                values[index] += more[index]
        to_tenths = 1 if values[_TYPE] == view.SOLADIN else 10
        if self.options["scale_usol"]:
            values[_USOL] *= to_tenths
        if max(values[_USOL], max(values[index] for index in _SUMMED)) > 0xFFFF:
            return self.reject(BAD_REPLIES)
        yield None
        is_news = self._count(tally) if tally else False
        # A restart would lose the counter of a stage that has just fallen asleep.
        is_news = is_news or len(stages) < self._stages_awake
        self._stages_awake, self._short_polls = len(stages), 0
        values[_EAC] = self._ledger[_energy.TOTAL]
        if values[_TYPE] != image.get("type_id"):
            self._identify(values[_TYPE])
        for name, value in zip(NAMES, values):
            image.set(name, value)
        self._remember(is_news)
        dc_power_mw = to_tenths * sum(stage[_USOL] * stage[_ISOL] for stage in stages)
        for _ in view.update(image, to_tenths * stages[0][_USOL], dc_power_mw):
            yield None
        image.publish()
        if image.withheld or not tally:
            for address in _TOTAL_ADDRESSES:
                image.withhold(HOLDING, address, 2, 0 if tally else DEVICE_FAILURE)
        return True

    def _count(self, tally: "list[int]") -> bool:
        """Adds to the ledger. Returns whether it has gained a counter."""
        old, counts, minutes = self._ledger, _energy.counts_in(tally), tally[_energy.MINUTES]
        if not self._is_whole_unit() and _energy.is_anothers(old, counts[0][1], minutes):
            old = _energy.EMPTY  # every Soladin has the same address
        self._ledger = _energy.added(old, counts, tally[_energy.TYPE_ID], minutes)
        return len(self._ledger) > len(old)


def decode(frame: bytes) -> "list[int]":
    """A live-values reply, in the order of NAMES. The two counters are three bytes each."""
    values = list(unpack_from("<B7HHBBHBHB", frame, 5))
    values[8] |= values.pop(9) << 16
    values[10] |= values.pop(11) << 16
    return values


def _has_probe_reply(reply: bytes) -> bool:
    return bool(frames.split(reply, PROBE)[0])


DRIVER = SunMaster
