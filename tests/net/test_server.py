"""The Modbus TCP server, by the rules of the implementation guide."""

import contextlib
import socket
import struct
import subprocess
import sys

import pytest

from host_support import ROOT
from net.support import ANSWER, OWN_UNIT, UPS, adu
from rtubridge._net import server
from rtubridge.modbus import HOLDING

SET_POINT = "02 06 007c 0384"
REAL_FURNACE = {"unit": 2, "driver": "jct", "dialect": "rkc", "allow_writes": True}


def test_a_request_may_come_a_byte_at_a_time(serve):
    rig = serve()
    client = rig.connect()
    for byte in adu(OWN_UNIT, 0x1234):
        assert rig.receive(client, wait_ms=300) == b""
        client.sendall(bytes([byte]))
    assert rig.receive(client, wait_ms=300) == adu(ANSWER, 0x1234)


def test_pipelined_requests_are_answered_in_order_even_after_the_client_has_finished(serve):
    rig = serve()
    client = rig.connect()
    client.sendall(b"".join(adu(OWN_UNIT, number) for number in range(100)))
    client.shutdown(socket.SHUT_WR)
    assert rig.receive(client) == b"".join(adu(ANSWER, number) for number in range(100))


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("00 03 000f 0001", "00 03 02 0003"),
        ("ff 03 000f 0001", "ff 03 02 0003"),
        ("09 03 000f 0001", "09 83 0a"),
        ("09 06 000f 0001", "09 86 0a"),
        ("ff 03 7000 0001", "ff 83 02"),
        ("03 03 000f 007e", "03 83 03"),
        ("03 03 000f", "03 83 03"),
        ("03 03", "03 83 03"),
        ("03 63", "03 e3 01"),
        ("03 08 0000" + "a5" * 250, "03 08 0000" + "a5" * 250),
    ],
    ids=lambda text: text[:16],
)
def test_units_and_exceptions(serve, request_, reply):
    rig = serve()
    assert rig.answers(rig.connect(), request_, reply)


@pytest.mark.parametrize(
    "header",
    ["0001 0001 0006", "0001 0000 0000", "0001 0000 0001", "0001 0000 00ff", "0001 0000 0106"],
)
def test_a_bad_header_closes_that_connection_alone(serve, header):
    rig = serve()
    bad, good = rig.connect(), rig.connect()
    bad.sendall(adu(OWN_UNIT) + bytes.fromhex(header + OWN_UNIT))
    assert rig.receive(bad) == adu(ANSWER) and rig.receive(bad) is None
    assert rig.answers(good, OWN_UNIT, ANSWER) and rig.tcp_counts()["bad_headers"] == 1


def test_by_default_it_is_on_loopback_and_nothing_can_be_changed(serve):
    rig = serve()
    client, before = rig.connect(), rig.read(2, 0x7C)
    assert rig.command("status")["tcp"]["address"].startswith("127.0.0.1:")
    assert rig.answers(client, SET_POINT, "02 86 01")
    assert rig.answers(client, "02 08 000a 0000", "02 88 01")  # which would clear the counters
    assert rig.read(2, 0x7C) == before and rig.tcp_counts()["refused_writes"] == 2


def test_unit_0_is_the_first_device_and_no_broadcast(serve):
    furnaces = [{"unit": unit, "driver": "jct", "simulated": True} for unit in (7, 2)]
    rig = serve(*furnaces, allow_writes=True)
    assert rig.answers(rig.connect(), "00 06 007c 0385", "00 06 007c 0385")
    assert rig.read(7, 0x7C) == [0x385] != rig.read(2, 0x7C)


def test_a_write_that_waits_for_its_device_holds_up_only_its_own_connection(serve):
    rig = serve(UPS, REAL_FURNACE, allow_writes=True)
    [furnace] = rig.attach_simulators()
    rig.run(5000)
    writer, reader = rig.connect(), rig.connect()
    assert rig.answers(writer, SET_POINT, SET_POINT)
    furnace.silent = True
    writer.sendall(adu("02 06 007c 0385", 1) + adu(OWN_UNIT, 2))
    began_us = rig.now_us
    assert rig.answers(reader, OWN_UNIT, ANSWER) and rig.read(3, 0x0F) == [3]
    assert rig.now_us - began_us < 200_000 and rig.receive(writer, wait_ms=100) == b""
    assert rig.receive(writer) == adu("02 86 04", 1) + adu(ANSWER, 2)


def test_a_client_that_vanishes_during_its_write_frees_its_place(serve):
    rig = serve(UPS, REAL_FURNACE, allow_writes=True)
    [furnace] = rig.attach_simulators()
    rig.run(5000)
    furnace.silent = True
    client = rig.connect()
    client.sendall(adu(SET_POINT))
    rig.run(100)
    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()
    rig.run(100)
    assert rig.command("status")["tcp"]["clients"] == 0
    assert rig.answers(rig.connect(), "02 08 000f 0000", "02 08 000f 0001")  # it got no reply


def test_function_08_counts_the_busy_replies_of_both_transports(serve):
    rig = serve(allow_writes=True)
    client = rig.connect()
    rig.converter.units[3].image.withhold(HOLDING, 0x0F, 1, 6)
    assert rig.answers(client, OWN_UNIT, "03 83 06") and rig.read(3, 0x0F) == 6
    assert rig.answers(client, "ff 03 000f 0001", "ff 83 06")
    assert rig.answers(client, "03 08 0011 0000", "03 08 0011 0003")
    assert rig.answers(client, "02 08 0011 0000", "02 08 0011 0000")
    assert rig.answers(client, "03 08 000a 0000", "03 08 000a 0000")
    assert rig.answers(client, "03 08 0011 0000", "03 08 0011 0000")


def test_when_full_the_longest_idle_gives_way(serve):
    rig = serve()
    clients = [rig.connect() for _ in range(32)]
    assert all(rig.answers(each, OWN_UNIT, ANSWER) for each in clients[:5] + clients[6:])
    clients[5].sendall(b"\0")  # a trickle that is no request does not count
    assert rig.answers(rig.connect(), OWN_UNIT, ANSWER)
    assert rig.receive(clients.pop(5)) is None
    assert all(rig.answers(each, OWN_UNIT, ANSWER) for each in clients)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has all of 127.0.0.0/8")
def test_an_address_outside_the_allow_list_is_turned_away_and_evicts_nobody(serve, monkeypatch):
    monkeypatch.setattr(server, "MAX_CLIENTS", 2)
    rig = serve(allow=["127.0.0.9", "127.0.1.64/26"])
    allowed = [rig.connect("127.0.0.9"), rig.connect("127.0.1.127")]
    for source in ("127.0.0.1", "127.0.0.90", "127.0.1.63", "127.0.1.128"):
        assert rig.receive(rig.connect(source)) is None
    assert all(rig.answers(each, OWN_UNIT, ANSWER) for each in allowed)
    assert rig.tcp_counts()["last_not_allowed"] == "127.0.1.128"


def test_a_flood_delays_neither_another_client_nor_the_serial_line(serve):
    rig = serve()
    flooder, other = rig.connect(), rig.connect()

    def serial_delay_us():
        rig.send(bytes.fromhex("03 03 000f 0001 b5eb"))
        asked_us = rig.now_us
        rig.run(100, lambda: rig.bus.sent)
        delay_us = rig.bus.sent[0][0] - asked_us
        rig.replies(20)
        return delay_us

    calm_us = serial_delay_us()
    flooder.sendall(adu(OWN_UNIT) * 3000)
    rig.run(100, lambda: rig.receive(flooder, 11, 1))
    began_us = rig.now_us
    assert rig.answers(other, OWN_UNIT, ANSWER) and rig.now_us - began_us < 1000
    assert serial_delay_us() < calm_us + 100
    assert rig.tcp_counts()["requests"] < 3000  # so the flood was still on


def test_a_client_that_never_reads_is_not_read_either_and_is_closed_in_the_end(serve):
    rig = serve()
    deaf, other = rig.connect(receive_bytes=1024), rig.connect()
    with contextlib.suppress(BlockingIOError):
        deaf.sendall(adu("03 08 0000" + "00" * 250) * 1000)
    rig.run(1000)
    served = rig.tcp_counts()["requests"]
    assert 0 < served < 500 and rig.answers(other, OWN_UNIT, ANSWER)
    rig.run(server.STALL_MS + 1000)
    assert rig.tcp_counts()["stalled"] == 1 and rig.command("status")["tcp"]["clients"] == 1


def test_clients_stay_through_a_change_of_devices_and_leave_with_the_table(serve):
    rig = serve()
    client = rig.connect()
    assert rig.set_tables(device=[UPS | {"unit": 9}])["ok"]
    assert rig.answers(client, "ff 03 000f 0001", "ff 03 02 0009")
    assert rig.set_tables(tcp=None)["ok"]
    assert rig.receive(client) is None and "tcp" not in rig.command("status")


def test_a_port_that_is_taken_is_named_and_taken_up_once_free(serve):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        rig = serve(port=taken.getsockname()[1])
        assert "another program has that port" in rig.command("status")["tcp"]["problem"]
        assert rig.read(3, 0x0F) == [3]
    rig.run(2000)
    assert rig.answers(rig.connect(), OWN_UNIT, ANSWER)


def test_a_board_without_the_table_loads_none_of_it():
    code = f"from rig import Rig; Rig({UPS!r}).command('get_settings'); print(*sys.modules)"
    code = f"import sys; sys.path.append({str(ROOT / 'tests')!r}); {code}"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "rtubridge.converter" in loaded and "rtubridge._net" not in loaded
