"""A master and its neighbours on a bad bus, against the whole firmware on the virtual clock."""

import gc
import json
import sys

from core.plain import POLLED_PICO, PlainRig
from rig import DE_PIN, PICO, Random, chip, words
from soak import oracle

# isort: split
from machine import Wire

_WRAP_US = 1000 << 30  # where the microsecond and the millisecond ticks both wrap
_GAP_US = 1750
_WRITE_TIMEOUT_MS = 100
_DOUBT_US = 1_000_000  # a loss is put down to damage only this soon after it
PATHS = {"interrupt": PICO, "polled": POLLED_PICO}
_INVERTERS = {17: 0x0021, 18: 0x0031}


class Soak:
    def __init__(self, transactions, seed, path):
        self._batches = path == "polled"  # an RP2's UART hands over each byte as it comes
        self.random = Random(seed)
        self.rig = PlainRig(
            oracle.PLAIN_UNITS,
            _WRAP_US - 2000 * transactions,
            [
                {"unit": unit, "driver": "sunmaster", "address": at}
                for unit, at in _INVERTERS.items()
            ],
            board=PATHS[path],
            baud=230400,
            write_timeout_ms=_WRITE_TIMEOUT_MS,
        )
        self._history = []
        self.rig.bus.deliver = self._deliver
        self.rig.equipment = self._answer_poll
        self.memories = {unit: oracle.Memory() for unit in oracle.PLAIN_UNITS}
        self.inverters = {unit: oracle.Inverter(at, self.random) for unit, at in _INVERTERS.items()}
        self.tally = {}
        self._began_us = self.rig.now_us
        self._damaged_us = 0
        self._debris = b""  # damaged bytes since the last good frame
        self._broadcasts = []  # sent, and not yet known to have been executed
        self._doubtful = []  # damaged writes, which a stray byte next to them may make whole
        self._kinds = []
        for name, share in (
            ("read", 40), ("read_inverter", 15), ("write", 12), ("odd_request", 5),
            ("broadcast", 3), ("neighbour", 15), ("damaged", 10),
        ):  # fmt: skip
            self._kinds += [(name, getattr(self, "_" + name))] * share

    def transact(self):
        try:
            self._transact()
        except AssertionError:
            for at_us, data in self._history:
                print(at_us, "heard", data.hex())
            raise

    def _deliver(self, data, start_us, at_once=False):
        self._history = self._history[-7:] + [(start_us, data)]
        return Wire.deliver(self.rig.bus, data, start_us, at_once and self._batches)

    def _transact(self):
        name, act = self.random.choice(self._kinds)
        self._count(name)
        act()
        if self.random.below(200) == 0:
            self._change_the_weather()
        assert self.rig.now_us - self.rig.supervisor.fed_us < 2_000_000, "the watchdog went hungry"
        self.rig.line.sent.clear()
        chip.edges.clear()

    def report(self):
        end_us = self.rig.now_us
        assert self._began_us < _WRAP_US < end_us
        return dict(
            self.tally,
            interrupt_reads=self.rig.counts()["interrupt_reads"],
            virtual_s=(end_us - self._began_us) // 1_000_000,
            microsecond_wraps=(end_us >> 30) - (self._began_us >> 30),
            outages=sum(inverter.outages for inverter in self.inverters.values()),
        )

    def _count(self, name):
        self.tally[name] = self.tally.get(name, 0) + 1

    def _answer_poll(self, request):
        for inverter in self.inverters.values():
            if request[0] == inverter.address:
                return inverter.answer_poll(request, self.rig.now_us)
        raise AssertionError("a poll of nobody")

    def _change_the_weather(self):
        rig, random = self.rig, self.random
        assert rig.replies(random.below(300)) == []
        rig.bus.on_send = None
        if random.below(2):
            rig.echo(0, random.choice((b"", b"\0")), random.choice((b"", b"\0")))
        if random.below(10) == 0:
            random.choice(list(self.inverters.values())).present ^= True
        assert rig.command(random.choice(("status", "diag", "capture")))["ok"]

    def _request(self, unit, function):
        random = self.random
        count = 1 + random.below(123 if random.below(50) == 0 else 8)
        head = bytes((unit, function)) + words(random.below(126 - count))
        if function == 16:
            return oracle.sealed(
                head + words(count) + bytes((2 * count,)) + random.bytes(2 * count)
            )
        return oracle.sealed(head + (random.bytes(2) if function == 6 else words(count)))

    def _read(self):
        unit = self.random.choice(oracle.PLAIN_UNITS)
        request = self._request(unit, 3 + self.random.below(2))
        self._judge(request, self._ask(request))

    def _odd_request(self):
        random = self.random
        body = random.choice((b"\3\0\x7c\0\2", b"\4\0\0\0\0", b"\6\1\0\0\0", b"\1\0\0\0\1", b"\7"))
        body = body if random.below(4) else b"\x08\0\0" + random.bytes(2)
        request = oracle.sealed(bytes((random.choice(oracle.PLAIN_UNITS),)) + body)
        self._judge(request, self._ask(request))

    def _read_inverter(self):
        unit, address = self.random.choice((17, 18)), self.random.below(15)
        head = bytes((unit, 3 + self.random.below(2)))
        request = oracle.sealed(head + words(address, 1 + self.random.below(15 - address)))
        inverter = self.inverters[unit]
        right = inverter.answers(request, self.rig.now_us)
        reply = self._ask(request)
        self._judge(request, reply, right + inverter.answers(request, self.rig.now_us))

    def _write(self):
        rig, random = self.rig, self.random
        request = self._request(random.choice(oracle.PLAIN_UNITS), random.choice((6, 16)))
        fate = random.below(40) if not (self._broadcasts or self._doubtful) else 39
        rig.holds_writes = fate < 8
        self._put(request)
        rig.run(80, lambda: rig.writes)
        if rig.holds_writes and rig.writes:
            rig.run(random.below(20))
            assert not rig.bus.sent, "a write was answered before its device had it"
            if fate > 1:
                rig.accept(rig.writes[0])
            elif fate:
                rig.writes[0].settle(6)
        rig.holds_writes = False
        refused = [oracle.refusal(request, (4, 6)[fate])] if fate < 2 else None
        self._judge(request, self._await_reply(), refused, _changes(request))

    def _broadcast(self):
        request = self._request(0, self.random.choice((6, 16)))
        self._broadcasts += _changes(request)
        self._overhear(request)

    def _neighbour(self):
        random = self.random
        request = self._request(2 + random.below(14), random.choice((3, 4, 6, 16)))
        self._overhear(request)
        if request[1] < 5 and random.below(5):
            data = random.bytes(2 * request[5]) if random.below(4) else self._request(1, 6)
            self._overhear(oracle.registers(request, data))
        elif random.below(5):
            self._overhear(
                oracle.sealed(request[:6]) if request[1] > 4 else oracle.refusal(request, 2)
            )

    def _damaged(self):
        random = self.random
        data = self._request(random.choice((0, 1, 1, 247, 2)), random.choice((3, 6, 16)))
        self._doubtful += _changes(data) if data[1] > 4 else []
        data = data[:40]
        at = random.below(len(data))
        flipped = bytes((data[at] ^ 1 << random.below(8),))
        data = random.choice(
            (
                data[:at] + flipped + data[at + 1 :],
                data[:at] + data[at + 1 :],
                data[:at],
                random.bytes(at),
            )
        )
        if not oracle.holds_a_frame(self._debris + data):
            self._debris += data
            self.rig.send(data, at_once=True)
            self.rig.run(2)
            self._damaged_us = self.rig.now_us

    def _overhear(self, data):
        self._put(data)
        self.rig.run(2)
        assert not self.rig.bus.sent, ("a reply to another's frame", data, self.rig.bus.sent)

    def _put(self, data):
        """Sends a frame: whole, byte by byte, among glitches, in two parts, or into a stall."""
        rig, random = self.rig, self.random
        self._debris = b""
        manner = random.below(50)
        cut = random.below(len(data))
        if manner == 0:
            data = random.choice((b"\0", b"\xff", b"\xff\0")) + data
        elif manner == 1:
            rig.send(data[:cut], at_once=True)
            rig.run(random.below(51))
            data = data[cut:]
        elif manner == 2:
            rig.send(data[:cut])
            self._ended_us = rig.bus.deliver(data[cut:], rig.now_us)
            rig.freeze(13 + random.below(40))
            return
        rig.send(data, at_once=manner > 7)
        self._ended_us = rig.now_us

    def _ask(self, request):
        self._put(request)
        return self._await_reply()

    def _await_reply(self):
        rig = self.rig
        sent = rig.bus.sent
        rig.run(200 + _WRITE_TIMEOUT_MS, lambda: sent)
        if not sent:
            return None
        start_us, end_us, reply = sent.pop()
        assert start_us - self._ended_us >= _GAP_US, ("a reply came early", start_us, reply)
        assert [at for at, pin, high in chip.edges if pin == DE_PIN and high][-1] <= start_us
        rig.run_until(end_us + _GAP_US)
        assert (
            0 <= [at for at, pin, _ in chip.edges if pin == DE_PIN][-1] - end_us <= 100
            and not sent
            and not chip.levels[DE_PIN]
        )
        return reply

    def _judge(self, request, reply, right=None, changes=()):
        """`right` lists the replies allowed, where they are not a plain unit's usual one."""
        done = [(unit, address, words(*values)) for unit, address, values in self.rig.written()]
        asked = sorted(self._broadcasts + list(changes))
        if reply is None or sorted(each for each in done if each not in self._doubtful) != asked:
            # A 16-bit CRC passes some damage, which then takes a good frame with it.
            assert self._ended_us - self._damaged_us < _DOUBT_US, ("lost", request, done, asked)
            assert all(change in asked + self._doubtful for change in done), (
                "a write unasked for",
                done,
                asked,
            )
            self._count("lost_behind_damage")
        for change in done:
            if right is None or change not in changes:
                self.memories[change[0]].store(*change[1:])
        if reply:
            right = right or [self.memories[request[0]].answer(request)]
            assert reply in right, ("a wrong reply", request, reply, right)
            self._count("replies_checked")
        self._broadcasts.clear()
        self._doubtful.clear()
        self.rig.writes.clear()


def _changes(request):
    units = (request[0],) if request[0] else oracle.PLAIN_UNITS
    return [
        (unit, oracle.span(request)[0], request[4 if request[1] == 6 else 7 : -2]) for unit in units
    ]


def run(transactions, seed=1, path="interrupt"):
    """Returns the tally; on MicroPython, with the heap in use at each twentieth of the way."""
    soak = Soak(transactions, seed, path)
    heap_bytes = [0] * 20
    for part in range(20):
        for _ in range(transactions // 20):
            soak.transact()
        if sys.implementation.name == "micropython":
            soak.rig.command("capture")  # so that its buffer is always counted
            gc.collect()
            heap_bytes[part] = gc.mem_alloc()
    return dict(soak.report(), heap_bytes=heap_bytes)


if __name__ == "__main__":
    print(json.dumps(run(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])))
