"""What the soak's units must answer, worked out with none of the firmware's code."""

from rig import words

PLAIN_UNITS = (1, 247)
_COUNTER_RANGE = 1 << 24
_LARGEST_SLIP = 2000
_EVENTS = ["jump", "jump", "slip", "fall", "replacement"]
_BYTE_CRCS = []
for _value in range(256):
    for _ in range(8):
        _value = _value >> 1 ^ 0xA001 if _value & 1 else _value >> 1
    _BYTE_CRCS.append(_value)


def sealed(body):
    crc = 0xFFFF
    for byte in body:
        crc = crc >> 8 ^ _BYTE_CRCS[(crc ^ byte) & 0xFF]
    return body + bytes((crc & 0xFF, crc >> 8))


def holds_a_frame(data):
    """Whether any run of these bytes ends in its own CRC."""
    for start in range(len(data) - 3):
        crc = 0xFFFF
        for byte in data[start:]:
            crc = crc >> 8 ^ _BYTE_CRCS[(crc ^ byte) & 0xFF]
            if not crc:
                return True
    return False


def refusal(request, code):
    return sealed(bytes((request[0], request[1] | 0x80, code)))


def registers(request, data):
    return sealed(request[:2] + bytes((len(data),)) + data)


def span(request):
    return request[2] << 8 | request[3], request[4] << 8 | request[5]


class Memory:
    """A plain unit's registers 0-124."""

    def __init__(self):
        self._data = bytearray(words(42) + bytes(248))

    def answer(self, request):
        """The reply, supposing that the device takes a write."""
        function = request[1]
        if function == 8:
            return request
        if function not in (3, 4, 6, 16):
            return refusal(request, 1)
        address, count = span(request)
        count = 1 if function == 6 else count
        if not 1 <= count <= 125:
            return refusal(request, 3)
        if address + count > 125:
            return refusal(request, 2)
        if function > 4:
            return sealed(request[:6])
        return registers(request, bytes(self._data[2 * address : 2 * (address + count)]))

    def store(self, address, data):
        self._data[2 * address : 2 * address + len(data)] = data


class Total:
    """What docs/devices/sunmaster.md promises of one stage's energy total, in 0.01 kWh."""

    def __init__(self):
        self.count = self.minutes = None  # as last taken
        self._start_anew()

    def _start_anew(self):
        self.total = 0
        self.lowest_left = _COUNTER_RANGE  # of the counts from which the counter has fallen
        self._carried = self._start = 0

    def take(self, count, minutes):
        if self.count is not None and count < self.count:
            if abs(minutes - self.minutes) > 24 * 60:
                self._start_anew()
            elif count < self.count - _LARGEST_SLIP:
                self._carried += max(0, self.count - self._start)
                self._start, self.lowest_left = count, min(self.lowest_left, self.count)
        self.count, self.minutes = count, minutes
        self.total = max(self.total, self._carried + count - self._start)
        return self.total


def borne_out(counts):
    """The count that the frames of one poll, and the last before it, establish; or None."""
    if len(counts) > 1 and counts[-1] == counts[-2]:
        return counts[-1]
    if len(counts) > 2 and counts[-2] - 100 <= counts[-3] <= counts[-2] <= counts[-1]:
        return counts[-2] if counts[-1] <= counts[-2] + 100 else None
    return None


class Inverter:
    """A SunMaster whose every reading is new, and that comes, goes and garbles.

    Its energy counter rises, jumps, slips, overflows and starts again, and now and then it is
    replaced. Some frames have a wrong count and a good sum.
    """

    def __init__(self, address, random):
        self.address = address
        self.present = True
        self.outages = 0
        self.events = {}  # how often each has befallen the counter
        self._random = random
        self._readings = []  # the last two that were to be served, as registers 0-14
        self._misses = 3
        self._count, self._minutes = 1000 + random.below(1 << 20), 5000
        self._total = Total()
        self._heard = []  # the counts that `borne_out` is to judge
        self._requests = 0  # so far in this poll
        self._frames_since_damage = 0
        self._read_us = self._back_us = 0

    def answer_poll(self, request, now_us):
        if not self._requests:
            self._heard = self._heard[-1:]
        self._requests += 1
        self._move_counter()
        if not self.present or self._random.below(20) == 0:
            self._miss()
            return self._garbled(self._reading(request, self._count)[0]) if self.present else None
        self._heard.append(self._count_as_sent())
        reply, served = self._reading(request, self._heard[-1])
        count = borne_out(self._heard)
        if count is not None:
            total = self._total.take(count, self._minutes)
            served = served[:16] + total.to_bytes(4, "big") + served[20:]
            self._readings = self._readings[-1:] + [served]
            if self._misses >= 3:
                self._back_us = now_us
            self._misses, self._requests, self._read_us = 0, 0, now_us
        elif self._requests == 3:
            self._miss()
        return reply

    def _miss(self):
        self._misses += 1
        self._requests = 0
        self.outages += self._misses == 3

    def _move_counter(self):
        """It stays clear of the counts that it has left, which it could be taken for."""
        random, count, lowest_left = self._random, self._count, self._total.lowest_left
        ceiling = lowest_left if lowest_left == _COUNTER_RANGE else lowest_left - 2 * _LARGEST_SLIP
        event = "rise"
        if self._requests == 1 and count == self._total.count:
            self._minutes += 1
            event = random.choice(["rise"] * 8 + _EVENTS)
        if event == "rise" and (count + 50 < ceiling or ceiling == _COUNTER_RANGE):
            count += random.below(50) * random.below(2)
            event = "overflow" if count >= _COUNTER_RANGE else event
        elif event == "jump" and count + 100 < ceiling:
            count = random.choice((ceiling - 20, count + random.below(ceiling - count)))
        elif event == "slip" and count > 2 * _LARGEST_SLIP:
            count -= random.below(_LARGEST_SLIP + 1)
        elif event == "fall" and count > 4 * _LARGEST_SLIP:
            count = random.choice((0, random.below(count // 4)))
        elif event == "replacement" and count:
            count, self._minutes = random.below(count), (self._minutes + 50_000) % 1_000_000 + 1
        else:
            return
        self._count = count % _COUNTER_RANGE
        self.events[event] = self.events.get(event, 0) + 1

    def _count_as_sent(self):
        random, count = self._random, self._count
        self._frames_since_damage += 1
        if self._frames_since_damage < 4 or random.below(8):
            return count
        self._frames_since_damage = 0
        self.events["damage"] = self.events.get("damage", 0) + 1
        swapped = count & 0xFF | count >> 8 & 0xFF00 | (count & 0xFF00) << 8
        return random.choice((swapped, count ^ 0x100, random.below(_COUNTER_RANGE)))

    def answers(self, request, now_us):
        """Every reply that would be right. A reading takes a moment to cross the line."""
        address, count = span(request)
        settled = now_us - self._read_us > 1_000_000
        right = []
        if now_us - self._read_us < 12_000_000:
            for data in self._readings[-1:] if settled else self._readings:
                right.append(registers(request, data[2 * address : 2 * (address + count)]))
        if self._misses >= 3 or now_us - self._back_us <= 1_000_000:
            right.append(refusal(request, 4))
        return right

    def _reading(self, request, count):
        sizes = (2, 2, 2, 2, 2, 2, 2, 3, 1, 3, 2, 1)
        values = [self._random.below((1 << 24, 100, 6000)[size % 3]) for size in sizes]
        values[7], values[9] = count, self._minutes
        body = request[2:4] + request[:2] + b"\xb6\xdb"
        served = words(0xDB)
        for index, value in enumerate(values):
            body += value.to_bytes(sizes[index], "little")
            value *= 10 if index == 1 else 1  # panel volts are served in tenths
            served += value.to_bytes(4 if sizes[index] == 3 else 2, "big")
        return body + bytes((sum(body) & 0xFF,)), served

    def _garbled(self, reply):
        at = self._random.below(len(reply))
        flipped = bytes((reply[at] ^ 1 << self._random.below(8),))
        return reply[:at] + self._random.choice((flipped, b"")) + reply[at + 1 :]
