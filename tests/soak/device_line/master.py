"""The Modbus master. It reads and writes at random, and now and then freezes the converter."""

import struct

from soak.device_line.oracle import BAD_ANSWER, MASTER_TIMEOUT_US
from soak.device_line.rtu import has_good_crc, with_crc
from soak.device_line.values import HOLDING, Setting

LINK_AGE = 0xF001
MAX_REGISTERS = 125
BLOCK_SIZES = 1, 2, 4, 17  # in values
HABITS = 3  # the blocks of each unit that are read again and again, as a PLC does
HABITS_LAST_US = 200_000_000
MEAN_READ_US = 1_500_000  # from one read of a unit to the next
MEAN_WRITE_US = 6_000_000
MEAN_THAW_US = 400_000_000  # from one freeze to the next
LONGEST_PAUSE_US = 250_000
LANDING_US = 400_000  # for a stray reply to end, and reach whichever register it will
GAP_US = 2500
READ_TIMEOUT_US = 200_000
DEAF_US = 100_000  # a request this soon after a freeze may be dropped with those made during it


class Master:
    def __init__(self, rig, devices, oracle, random, freezes):
        self._rig, self._devices, self._oracle, self._random = rig, devices, oracle, random
        self._tally = oracle.tally
        self._change_habits()
        self._read_us, self._write_us = rig.now_us, rig.now_us + MEAN_WRITE_US
        self._writable = [
            (device, area, index)
            for device in devices
            for area in device.areas
            for index, value in enumerate(area)
            if isinstance(value, Setting)
        ]
        self._freeze_us = rig.now_us + random.randint(30_000_000, 40_000_000) if freezes else None
        self._asked_us = 0
        self.never_served = {device.unit for device in devices if not device.is_mortal}

    def take_turn(self):
        rig, random = self._rig, self._random
        rig.run_until(min(self._read_us, rig.now_us + random.randrange(LONGEST_PAUSE_US)))
        if rig.now_us >= self._habits_end_us:
            self._change_habits()
        if self._freeze_us and rig.now_us >= self._freeze_us:
            self._freeze()
        elif self._writable and rig.now_us >= self._write_us:
            self._write()
            self._write_us = rig.now_us + random.expovariate(1 / MEAN_WRITE_US)
        elif rig.now_us >= self._read_us:
            self._read_any(random.choice(self._devices))
            self._read_us = rig.now_us + int(random.expovariate(len(self._devices) / MEAN_READ_US))
        self._look_for_strays()

    def _look_for_strays(self):
        """A wrong value lasts only until the next poll, so it is looked for when it is likely.

        These reads are checked like any other, but do not count towards the share that is served.
        """
        due_us = self._rig.now_us - LANDING_US
        if all(at_us > due_us for device in self._devices for at_us in device.strays_us):
            return
        for device in self._devices:
            device.strays_us = [at_us for at_us in device.strays_us if at_us > due_us]
            for block in pieces(device) if self._random_share else self._habits[device]:
                self._read(device, block)

    def _freeze(self):
        """Freezes the loop while it is idle, around a request, or just after a write."""
        rig, random = self._rig, self._random
        # The first is long, so that even a short run has one that is.
        is_long = not rig.thaw_us or random.random() < 0.6
        duration_us = int(1e6 * (random.uniform(6.1, 60) if is_long else random.uniform(0.2, 6)))
        occasion = random.choice(("idle", "read", "write", "after a write"))
        if occasion == "after a write" and self._writable:
            self._write(freeze_us=duration_us)
        else:
            self._begin_freeze(duration_us)
            if occasion != "idle":
                rig.run_until(rig.now_us + random.randrange(duration_us))
            if occasion == "write" and self._writable:
                self._write()
            elif occasion != "idle":
                self._read_any(random.choice(self._devices))
        rig.run_until(rig.thaw_us)
        for device in random.sample(self._devices, len(self._devices)):
            self._read_any(device)
        self._freeze_us = rig.now_us + int(random.uniform(0.2, 1.8) * MEAN_THAW_US)

    def _begin_freeze(self, duration_us):
        now_us = self._rig.now_us
        self._rig.thaw_us = now_us + duration_us
        self._oracle.on_freeze(now_us, self._rig.thaw_us)

    def _change_habits(self):
        """A master that keeps to single values makes the converter send requests of one size."""
        is_narrow = self._random.random() < 0.5
        self._random_share = 0 if is_narrow else 0.3
        sizes = (1,) if is_narrow else BLOCK_SIZES
        self._habits = {
            device: [self._block(device, sizes) for _ in range(HABITS)] for device in self._devices
        }
        self._habits_end_us = self._rig.now_us + HABITS_LAST_US

    def _block(self, device, sizes):
        area = self._random.choice(device.areas)
        first = self._random.randrange(len(area))
        return within_one_read(area[first : first + self._random.choice(sizes)])

    def _read_any(self, device):
        if self._random.random() < self._random_share:
            block = self._block(device, BLOCK_SIZES)
        else:
            block = self._random.choice(self._habits[device])
        is_served = self._read(device, block)
        if is_served:
            self.never_served.discard(device.unit)
        if device.is_dead:
            self._tally["reads of a dead device"] += 1
        else:
            self._tally["reads"] += 1
            self._tally["reads that got a value"] += is_served

    def _read(self, device, block):
        """Reads and judges these values, then their age. Returns whether any was served."""
        oracle = self._oracle
        served = self._values(device, block)
        ages = {value: true_us for value, true_us in served.items() if true_us is not None}
        if ages:
            asked_us = self._rig.now_us
            data, _ = self._registers(device.unit, HOLDING, LINK_AGE, 1)
            age_s = int.from_bytes(data, "big") if data else None
            if data and oracle.is_too_old(min(ages.values()), age_s, asked_us):
                # A refresh between the two reads would explain it, and would show in a third.
                for value, true_us in self._values(device, block).items():
                    if true_us is not None and oracle.is_too_old(true_us, age_s, asked_us):
                        oracle.on_too_old(value, true_us, age_s, asked_us)
                        break
        return bool(served)

    def _values(self, device, block):
        """Each value that was served, and when it was last true; None if it is wrong."""
        first, last = block[0], block[-1]
        count = last.address + last.words - first.address
        data, served_us = self._registers(device.unit, first.function, first.address, count)
        served = {}
        for value in block if data else ():
            at = 2 * (value.address - first.address)
            number = int.from_bytes(data[at : at + 2 * value.words], "big")
            if number != value.missing:
                served[value] = self._oracle.check_value(value, number, served_us)
        return served

    def _registers(self, unit, function, address, count):
        request = struct.pack(">BBHH", unit, function, address, count)
        self._send(request)
        start = request[:2] + bytes((2 * count,))
        reply, answered_us = self._await_reply(start, 5 + 2 * count, READ_TIMEOUT_US)
        data = reply[3:-2] if reply and reply[1] == function else None
        if address == LINK_AGE and reply and not data:
            self._oracle.fault(BAD_ANSWER, answered_us, f"unit {unit} will not give its link_age")
        shown = struct.unpack(f">{count}H", data)[:8] if data else describe(reply)
        text = f"master reads unit {unit}, function {function}, {count} from {address}: {shown}"
        self._oracle.reads.append((answered_us, text))
        return data, answered_us

    def _write(self, freeze_us=0):
        rig, random, oracle = self._rig, self._random, self._oracle
        device, area, index = random.choice(self._writable)
        settings = [area[index]]
        for value in area[index + 1 :] if device.takes_many and random.random() < 0.5 else ():
            if isinstance(value, Setting) and value.address == settings[-1].address + 1:
                settings.append(value)
        numbers = [setting.next_number() for setting in settings]
        address, count = settings[0].address, len(settings)
        if count == 1:
            request = struct.pack(">BBHH", device.unit, 6, address, *numbers)
        else:
            request = struct.pack(
                f">BBHHB{count}H", device.unit, 16, address, count, 2 * count, *numbers
            )
        write = oracle.on_write_asked(dict(zip(settings, numbers)), rig.now_us)
        oracle.note(rig.now_us, f"master asks for {write}")
        self._send(request)
        if freeze_us:
            rig.run_until(rig.now_us + random.randrange(60_000), lambda: rig.bus.sent)
            if not rig.bus.sent:
                self._begin_freeze(freeze_us)
        reply, answered_us = self._await_reply(request[:6], 8, MASTER_TIMEOUT_US)
        oracle.note(answered_us, f"master's write gets {describe(reply)}")
        exception = (reply[2] if reply[1] & 0x80 else 0) if reply else None
        oracle.on_write_answered(write, exception, answered_us)
        if not device.is_dead:
            self._tally["writes to a live device"] += 1
        self._read(device, settings)

    def _send(self, request):
        rig = self._rig
        rig.run_until(rig.now_us + GAP_US)
        for start_us, _, data in rig.bus.sent:
            self._oracle.fault(BAD_ANSWER, start_us, f"nobody was waiting for {data.hex(' ')}")
        rig.bus.sent.clear()
        self._asked_us = rig.now_us
        rig.bus.deliver(with_crc(request), rig.now_us, at_once=True)

    def _await_reply(self, start, size, timeout_us):
        """Returns a sound reply or None, and its time. It waits out a freeze."""
        rig, sent = self._rig, self._rig.bus.sent
        rig.run_until(max(rig.now_us, rig.thaw_us) + timeout_us, lambda: sent)
        if not sent:
            if self._asked_us > rig.thaw_us + DEAF_US:
                self._oracle.fault(BAD_ANSWER, rig.now_us, "the master gets no answer")
            return None, rig.now_us
        while rig.now_us <= sent[-1][1]:
            rig.run_until(sent[-1][1] + 1)
        answered_us, reply = sent[0][0], b"".join(data for _, _, data in sent)
        sent.clear()
        if reply[1:2] == bytes((start[1] | 0x80,)):
            start, size = bytes((start[0], start[1] | 0x80)), 5
        if reply.startswith(start) and len(reply) == size and has_good_crc(reply):
            return reply, answered_us
        self._oracle.fault(BAD_ANSWER, answered_us, f"the master gets {reply.hex(' ')}")
        return None, answered_us


def pieces(device):
    """Its values, in blocks. A read fails if any part is withheld, so they are short."""
    for area in device.areas:
        size = 5 if len(area) < 20 else len(area) // 2 + 1
        for first in range(0, len(area), size):
            yield within_one_read(area[first : first + size])


def within_one_read(values):
    return [v for v in values if v.address + v.words - values[0].address <= MAX_REGISTERS]


def describe(reply):
    if not reply:
        return "no answer"
    return f"exception {reply[2]}" if reply[1] & 0x80 else "success"
