"""`read` and `write` as a Modbus master, against scripted far ends."""

import contextlib
import select
import socket
import time

import pytest

from rtubridge.modbus import with_crc
from rtubridge_host import api
from rtubridge_host.errors import BadInput
from rtubridge_host.registers.master import ModbusAccess
from rtubridge_host.virtual.endpoint import Endpoint
from rtubridge_host.virtual.worker import Worker


def rtu(text):
    return with_crc(bytes.fromhex(text))


@contextlib.contextmanager
def master_of(replies, echo=lambda request: [], framing="rtu"):
    """`echo` gives the pieces that the adapter hands back."""

    def turn():
        if select.select([far], [], [], 0.02)[0]:
            request = far.read()
            for piece in [*echo(request), replies[request]]:
                far.write(piece)
                time.sleep(0.003)

    with (
        Endpoint(None) as far,
        Worker(turn).running(),
        ModbusAccess(far.path, 9600, "8N1", 30, framing=framing) as master,
    ):
        yield master


ECHOES = {
    "none": lambda request: [],
    "whole": lambda request: [request],
    "split": lambda request: [request[:3], request[3:]],
    "behind a glitch": lambda request: [b"\0", request],
}


@pytest.mark.parametrize("echo", ECHOES)
def test_an_echo_is_never_taken_for_the_reply(echo):
    replies = {
        rtu("11 03 0001 0001"): rtu("11 03 02 0007"),
        rtu("11 06 0001 0003"): rtu("11 06 0001 0003"),
        rtu("11 06 0001 0004"): rtu("11 86 03"),
    }
    with master_of(replies, ECHOES[echo]) as master:
        assert master.write(17, 1, [4]) == 3
        assert master.write(17, 1, [3]) == 0
        assert master.read(17, "holding", 1, 1) == b"\0\7"


def test_equipment_that_cannot_say_what_it_is_needs_a_driver():
    replies = {rtu("01 2B 0E 01 00"): rtu("01 AB 01")}
    with master_of(replies) as master, pytest.raises(BadInput, match="with --driver"):
        master.units(1)


def test_bits_and_several_registers_travel_as_in_the_standards_examples():
    replies = {
        rtu("01 01 0013 0003"): rtu("01 01 01 05"),
        rtu("01 02 00c4 0002"): rtu("01 02 01 02"),
        rtu("01 05 00ac ff00"): rtu("01 05 00ac ff00"),
        rtu("01 0f 0013 000a 02 cd01"): rtu("01 0f 0013 000a"),
        rtu("01 10 0001 0002 04 000a 0102"): rtu("01 10 0001 0002"),
    }
    with master_of(replies, ECHOES["whole"]) as master:
        assert master.read(1, "coil", 0x13, 3).hex() == "000100000001"
        assert master.read(1, "discrete", 0xC4, 2).hex() == "00000001"
        assert master.write(1, 0xAC, [1], "coil") == 0
        assert master.write(1, 0x13, [1, 0, 1, 1, 0, 0, 1, 1, 1, 0], "coil") == 0
        assert master.write(1, 1, [0x0A, 0x0102]) == 0


@pytest.mark.parametrize("echo", ["none", "split"])
def test_it_speaks_ascii(echo):
    replies = {b":010300010001FA\r\n": b":0103020007F3\r\n"}
    with master_of(replies, ECHOES[echo], "ascii") as master:
        assert master.read(1, "holding", 1, 1) == b"\0\7"


def test_a_tcp_address_that_is_wrong_says_how(run):
    for url in ("tcp://", "tcp://127.0.0.1:70000", "tcp://127.0.0.1:x", "tcp://127.0.0.1:0"):
        result = run("read 1 --modbus-port", url)
        assert result.status == 2 and "is not like tcp://" in result.err
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        url = f"tcp://127.0.0.1:{not_listening.getsockname()[1]}"
        assert "nothing listens" in run("read 1 --modbus-port", url).err


def test_the_framing_and_the_format_may_be_in_either_letter_case():
    replies = {b":110300010001EA\r\n": b":1103020007E3\r\n"}
    with master_of(replies, framing="ASCII") as master:
        assert master.read(17, "holding", 1, 1) == b"\0\7"
    with Endpoint(None) as far:
        api.connect_modbus(far.path, format="8e1", framing=" Rtu").close()


@pytest.mark.parametrize(
    "key, value", [("framing", "tcp"), ("framing", 5), ("format", "8X"), ("baud", "fast")]
)
def test_a_line_setting_that_cannot_be_is_named(key, value):
    with Endpoint(None) as far, pytest.raises(BadInput, match=f"{key} is .*{value}"):
        api.connect_modbus(far.path, **{key: value})
