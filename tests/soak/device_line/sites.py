"""The sites, and the least that the converter must serve on each."""

from collections.abc import Callable
from typing import NamedTuple

from soak.device_line.equipment.jct import Nameless, Rkc
from soak.device_line.equipment.modbus import cl36, pump, sdm120, sdm630
from soak.device_line.equipment.sunmaster import SunMaster
from soak.device_line.equipment.text import Gauge, Instrument, Talker
from soak.device_line.equipment.ups import Ups


class Site(NamedTuple):
    devices: Callable[[], list]
    baud: int = 9600
    read_floor: float = 0.6  # of the reads of devices that are not dead, those that get a value
    write_floor: float = 0.3  # of the writes to them, those that succeed
    weight: int = 3  # its share of the exchanges; an idle line costs the computer more for each


def mortal(device):
    device.is_mortal = True
    return device


def probe(unit):
    return Instrument(unit, "soak_probe", "T")


def analyser(unit):
    return Instrument(unit, "soak_analyser", "TPH")


SITES = {
    "sunmaster": Site(lambda: [SunMaster(1, 0x05C0)], weight=1),
    "sunmasters": Site(
        lambda: [
            SunMaster(1, 0x0111),
            SunMaster(2, 0x0112),
            SunMaster(3, 0x05C0),
            mortal(SunMaster(4, 0x01A1)),
        ]
    ),
    "ups_q6": Site(lambda: [Ups(1, "q6", "Q1 Q6 WA BPS WH")], baud=2400, weight=2),
    "ups_auto": Site(lambda: [Ups(1, "auto", "Q1 F I")], baud=2400, weight=1),
    "jct_rkc": Site(lambda: [Rkc(1), Rkc(2), mortal(Rkc(3))]),
    "jct_nameless": Site(lambda: [Nameless(1)]),
    "jcts_nameless": Site(lambda: [Nameless(1), Nameless(2)]),
    "cl36": Site(lambda: [cl36(1)]),
    "cl36s": Site(lambda: [cl36(1), cl36(2), cl36(3), mortal(cl36(4))]),
    "sdm120": Site(lambda: [sdm120(1)], baud=2400),
    "sdm630": Site(lambda: [sdm630(1)]),
    "pump": Site(lambda: [pump(1)]),
    "modbus_mix": Site(lambda: [sdm120(1), sdm630(2), pump(3), pump(4), mortal(sdm120(5))]),
    "probes": Site(lambda: [probe(1), probe(2), probe(3), mortal(probe(4))]),
    "analyser": Site(lambda: [analyser(1)]),
    "analysers": Site(lambda: [analyser(1), analyser(2)]),
    "talker": Site(lambda: [Talker(1)]),
    "gauges": Site(lambda: [Gauge(1), Gauge(2), mortal(Gauge(3))]),
}
