"""A read that a declared device answers is answered alike through the converter."""

import struct

import pytest

from declared_support import text_device
from drivers.bench import ONLINE, UNIT, Rig, reaches, requests
from rig import Random, frame, words
from rtubridge_host import sources


def modbus_device(*values):
    """Each value is its address, and then any other keys."""
    lines = ['protocol = "modbus"']
    for number, keys in enumerate(values):
        lines += ["[[value]]", f'name = "v{number}"', *f"address = {keys}".split("; ")]
    return "\n".join(lines)


class Device:
    """Each register that it has holds its own function and address, and so is never 0."""

    def __init__(self, has=range(0x10000), most=125, refusal=2):
        self.has, self.most, self.refusal = has, most, refusal

    def read(self, address, count, function=3):
        if count > self.most:
            return 3
        if any(each not in self.has for each in range(address, address + count)):
            return self.refusal
        return [function << 12 | address + n for n in range(count)]

    def __call__(self, request):
        function, address, count = struct.unpack(">BHH", request[1:6])
        if function < 3:
            bits = sum(
                (each % 3 == 0) << each - address for each in range(address, address + count)
            )
            data = bits.to_bytes((count + 7) // 8, "little")
            return frame(request[:2] + bytes((len(data),)) + data)
        found = self.read(address, count, function)
        if isinstance(found, list):
            return frame(request[:2] + bytes((2 * count,)) + words(*found))
        return found and frame(bytes((request[0], function | 0x80, found)))


def mirrored(driver, device):
    rig = Rig(
        {"unit": UNIT, "driver": driver}, modbus={"baud": 115200}, device_line={"baud": 115200}
    )
    rig.latency_us = 1000
    rig.equipment = device
    assert reaches(rig, ONLINE, 30_000)
    return rig


@pytest.mark.parametrize(
    "driver, reads",
    [
        ("sdm630", [(72, 10), (0, 80), (0x50, 28), (0x66, 80), (0xC8, 70), (0x14E, 12)]),
        ("sdm120", [(0, 80), (30, 42)]),
    ],
)
def test_a_shipped_meters_block_reads_give_the_meters_own_registers(driver, reads):
    meter = Device(most=80)
    rig = mirrored(driver, meter)
    for address, count in reads:
        assert rig.read(UNIT, address, count, 4) == meter.read(address, count, 4)


def test_named_areas_and_the_widest_gap_that_a_read_can_cross(declare):
    declare(meter=modbus_device('0; area = "a"', '1; area = "b"', '5; area = "a"', 129, 254))
    device = Device()
    rig = mirrored("meter", device)
    for address, count in ((0, 2), (0, 6), (3, 1), (5, 125), (254, 1)):
        assert rig.read(UNIT, address, count) == device.read(address, count)
    assert rig.read(UNIT, 129, 2) == rig.read(UNIT, 0, 2, 4) == 2


def test_coils_can_be_read_across_a_wider_gap(declare):
    declare(meter=modbus_device('3; table = "coil"', '600; table = "coil"'))
    device, body = Device(), bytes((UNIT, 1)) + words(3, 598)
    assert mirrored("meter", device).ask(frame(body)) == device(body)


def test_an_imported_table_can_be_read_in_blocks(run, tmp_path, declare):
    (tmp_path / "pump.csv").write_text("Address,Name\n0,Speed\n50,Flow\n100,Head\n")
    assert run("driver import pump.csv").status == 0
    sources.add_plugin(tmp_path)
    assert mirrored("pump", Device()).read(UNIT, 0, 101) == Device().read(0, 101)


@pytest.mark.parametrize("seed", range(6))
def test_no_register_that_the_device_has_reads_as_another_number(declare, seed):
    random, has, listed, at = Random(seed), set(), [], 0
    while at < 300:
        run = range(at, at + 1 + random.below(70))
        has.update(run)
        listed += {random.choice(run) for _ in range(random.below(5))}
        at = run.stop + 1 + random.below(12)
    declare(meter=modbus_device(*(f'{n}; area = "a{random.below(5) // 4}"' for n in listed)))
    device = Device(has, most=(125, 40)[seed % 2])
    rig = mirrored("meter", device)
    for _ in range(2):
        for address in has:
            assert rig.read(UNIT, address) in (device.read(address, 1), 2)
        for first in listed:
            for count in (last + 1 - first for last in listed if 0 <= last - first < 125):
                if isinstance(device.read(first, count), list):
                    assert rig.read(UNIT, first, count) == device.read(first, count)
        rig.run(1500)


def test_only_what_the_device_lacks_within_an_area_reads_zero_and_is_not_asked_for_again(declare):
    declare(meter=modbus_device(0, 12))
    device = Device({0, 1, 2, 5, 11, 12})
    rig = mirrored("meter", device)
    assert rig.read(UNIT, 0, 13) == [0x3000 + n if n in device.has else 0 for n in range(13)]
    requests(rig)
    rig.run(3000)
    assert {struct.unpack(">HH", each[2:6]) for each in requests(rig)} == {(0, 3), (5, 1), (11, 2)}


@pytest.mark.parametrize("refusal, exception", [(2, 2), (4, 4), (None, 4)])
def test_a_device_that_refuses_or_ignores_the_gap_between_areas_still_gives_them(
    declare, refusal, exception
):
    declare(meter=modbus_device(0, '4; area = "more"', 60))
    rig = mirrored("meter", Device({0, 4, 60}, refusal=refusal))
    for _ in range(8):
        assert [rig.read(UNIT, n) for n in (0, 4, 60)] == [[0x3000], [0x3004], [0x303C]]
        assert rig.read(UNIT, 0, 5) == rig.read(UNIT, 30) == exception
        rig.run(700)


def test_a_read_may_run_on_from_an_area_to_the_end_of_what_the_device_has():
    meter = Device({*range(0x6C), *range(0xC8, 0x10E), *range(0x14E, 0x17E)}, most=80)
    rig = mirrored("sdm630", meter)
    for address, count in ((0x50, 28), (0x50, 30), (0x152, 8)):
        assert rig.read(UNIT, address, count, 4) == meter.read(address, count, 4)


def test_both_tables_are_joined_only_where_no_register_is_taken_for_the_other_tables(declare, run):
    both, inputs = '; table = "both"', '; table = "input"'
    declare(
        meter=modbus_device("0" + inputs, "3" + both, 6, "200" + both, "203" + inputs, "206" + both)
    )
    rig = mirrored("meter", Device())
    assert rig.read(UNIT, 0, 4, 4) == [0x4000, 0x4001, 0x4002, 0x3003]
    assert rig.read(UNIT, 3, 4, 3) == [0x3003, 0x3004, 0x3005, 0x3006]
    assert rig.read(UNIT, 0, 4, 3) == rig.read(UNIT, 3, 4, 4) == rig.read(UNIT, 200, 7, 4) == 2
    assert "cannot read from v3 (input 200) to v4 (203)" in run("driver check meter").err


def test_a_write_only_register_is_never_read(declare):
    declare(meter=modbus_device(0, "1; write_only = true; min = 0; max = 1", 2))
    rig = mirrored("meter", Device())
    assert rig.read(UNIT, 0, 3) == 2
    assert {each[2:6] for each in requests(rig)} == {words(0, 1), words(2, 1)}


def test_a_file_too_sparse_to_join_whole_is_still_valid_and_says_where_it_breaks(declare, run):
    declare(meter=modbus_device(*range(0, 1100, 100), 1110, 1220))
    checked = run("driver check meter")
    assert checked.status == 0 and "over 1024 registers" in checked.err
    assert checked.err.count("cannot read") == 2 and "(holding 1110) to v12 (1220)" in checked.err
    assert mirrored("meter", Device()).read(UNIT, 900, 101) == Device().read(900, 101)


def test_a_simulated_or_a_text_device_is_read_across_its_named_areas(declare):
    values = {"a": 'area = "one"; example = 1', "b": 'area = "two"; example = 2'}
    declare(gauge=text_device(("?", "{a},{b}<CR>"), **values))
    simulated = {"unit": 2, "driver": "sdm630", "simulated": True}
    rig = Rig({"unit": 1, "driver": "gauge"}, simulated)
    rig.attach_simulators()
    rig.run(1500)
    assert rig.read(1, 0, 5) == [1, 0, 0, 0, 2]
    expected = struct.pack(">5f", 1520.4, 310.2, 96.5, 12.1, 1907)
    assert words(*rig.read(2, 72, 10, 4)) == expected
