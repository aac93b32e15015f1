"""The answer to a write agrees with what became of it."""

import pytest

from drivers.bench import ABB, ONLINE, Rig, device, get, online, put, reaches
from drivers.modbus_line import LIMIT, Line
from rig import frame, words

PORTABLE = True


def changing_writes(line, change):
    """`change` is given the request and the reply to each write, and returns the reply."""
    slave = line.slaves[1]
    answer = slave.answer

    def changed(request, *at):
        reply = answer(request, *at)
        return change(request, reply) if request[1] == 6 else reply

    slave.answer = changed


def slow_write(rig, value):
    """As a master with a long timeout."""
    reply = rig.ask(frame(b"\x01\x06" + words(LIMIT, value)), 4000)
    return reply[2] if reply[1] & 0x80 else 0


@pytest.mark.parametrize("before", [100, 40])
def test_a_device_that_echoes_the_value_that_it_kept_has_taken_the_write(before):
    line = Line(keep=lambda value: min(value, 100), held={(3, LIMIT): before})
    rig = line.come_online()
    changing_writes(line, lambda request, _: frame(request[:4] + words(100)))
    assert (rig.write(1, LIMIT, 150), rig.read(1, LIMIT)) == (0, [100])


def test_a_controller_that_echoes_the_value_that_it_kept_has_taken_the_write():
    rig = online("jct", dialect=ABB, allow_writes=True)
    others, kept = rig.equipment, []

    def clamping(request):
        if request[1:2] == b"W":
            kept.append(request)
            request = request[:6] + b"1.000\x03"
            request += bytes((sum(request) & 0x7F,))
        return others(request)

    rig.equipment = clamping
    assert (put(rig, "sv", 1200), get(rig, "sv"), len(kept)) == (0, 1000, 1)


def test_a_write_whose_acknowledgement_is_lost_is_judged_by_its_effect():
    line = Line(held={(3, LIMIT): 40})
    rig = line.come_online()
    changing_writes(line, lambda *_: None)
    assert (rig.write(1, LIMIT, 600), rig.read(1, LIMIT)) == (0, [600])
    rig.run(3000)
    line.slaves[1].keep = lambda value: 600
    assert (rig.write(1, LIMIT, 700), rig.read(1, LIMIT)) == (4, [600])


def test_a_device_that_is_known_to_be_late_is_waited_for_past_the_deadline():
    line = Line(held={(3, LIMIT): 40}, keep=lambda value: 100)
    rig, slave = line.come_online(), line.slaves[1]
    slave.answer_ms = 1200
    rig.run(1200, lambda: line.replied_us > rig.now_us + 1_000_000)
    slave.answer_ms, slave.write_answer_ms = 10, 1400
    rig.run(8000)
    assert line.facts()["late_replies"] == 1
    assert (slow_write(rig, 150), rig.read(1, LIMIT) in (6, [100])) == (0, True)


def test_an_acknowledgement_that_comes_during_the_read_back_counts():
    line = Line(held={(3, LIMIT): 40}, keep=lambda value: 100)
    rig = line.come_online()
    rig.run(1000, lambda: rig.line.sent and not rig.line.incoming)
    deadline_us = rig.now_us + 900_000
    changing_writes(line, lambda _, reply: rig.line.deliver(reply, deadline_us + 10_000) and None)
    assert (rig.write(1, LIMIT, 150), rig.read(1, LIMIT)) == (0, 6)
    rig.run(100)
    assert rig.read(1, LIMIT) == [100]


def test_a_write_whose_acknowledgement_is_damaged_does_not_fail_before_its_deadline():
    line = Line(held={(3, LIMIT): 40}, keep=lambda value: 40)
    rig = line.come_online()
    changing_writes(line, lambda _, reply: reply[:-1] + bytes((reply[-1] ^ 1,)))
    write = rig.converter.units[1].write(6, LIMIT, [600], 900)
    rig.run(400)
    assert write.is_sent and write.result is None
    rig.run(520)
    assert write.result == 4


@pytest.mark.parametrize("first_is_refused", [False, True])
def test_a_copy_of_the_last_writes_answer_does_not_answer_the_next(first_is_refused):
    line = Line(held={(3, LIMIT): 40})
    rig, slave = line.come_online(), line.slaves[1]
    usual, answers = slave.answer, []

    def answer(request, *at):
        if request[1] != 16:
            return usual(request, *at)
        is_refused = first_is_refused != bool(answers)
        answers.append(frame(b"\x01\x90\x03") if is_refused else usual(request, *at))
        if len(answers) == 2:
            rig.line.deliver(answers[1], rig.now_us + 300_000)
        return answers[0]

    def write(value):
        reply = rig.ask(frame(b"\x01\x10" + words(LIMIT, 1) + b"\x02" + words(value)), 2000)
        return reply[2] if reply[1] & 0x80 else 0

    slave.answer = answer
    expected = (3, 0, [200]) if first_is_refused else (0, 3, [500])
    assert (write(500), write(200), rig.read(1, LIMIT)) == expected


def test_an_acknowledgement_that_a_late_reply_runs_into_counts():
    line = Line(held={(3, LIMIT): 40}, keep=lambda value: 40)
    rig, slave = line.come_online(), line.slaves[1]
    usual, kept = slave.answer, []

    def answer(request, *at):
        reply = usual(request, *at)
        if not kept:
            kept.append(reply)
            return None
        return kept[0] + reply if request[1] == 6 else reply

    slave.answer = answer
    rig.run(2000, lambda: kept)
    assert slow_write(rig, 600) == 0


def test_the_old_value_is_not_served_after_a_write_of_unknown_fate():
    line = Line(held={(3, LIMIT): 40})
    rig = line.come_online()
    hear, rig.line.on_send = rig.line.on_send, None
    line.slaves[1].held[3, LIMIT] = 600
    assert (slow_write(rig, 600), rig.read(1, LIMIT)) == (4, 6)
    rig.line.on_send = hear
    rig.run(5000)
    assert rig.read(1, LIMIT) == [600]


def test_late_acknowledgements_do_not_bar_the_writes_that_follow():
    line = Line(held={(3, LIMIT): 40})
    rig, slave = line.come_online(), line.slaves[1]
    slave.write_answer_ms = 1200
    for value in (1, 2, 3):
        slow_write(rig, value)
        rig.run(3000)
    slave.write_answer_ms = 10
    assert [slow_write(rig, value) for value in (4, 5, 6)] == [0, 0, 0]


@pytest.mark.parametrize("stall_ms", [1500, 10_000])
def test_a_write_that_waited_through_a_stall_is_never_sent(stall_ms):
    line = Line()
    rig = line.come_online()
    rig.bus.deliver(frame(b"\x01\x06" + words(LIMIT, 5)), rig.now_us)
    rig.freeze(stall_ms)
    rig.run(4000)
    assert line.slaves[1].writes == [] and frame(b"\x01\x06" + words(LIMIT, 5)) not in rig.replies()
    assert rig.write(1, LIMIT, 6) == 0


@pytest.mark.parametrize("stall_ms", [1500, 10_000])
def test_a_write_that_was_taken_just_before_a_stall_is_no_failure(stall_ms):
    line = Line()
    rig = line.come_online()
    write = rig.converter.units[1].write(6, LIMIT, [5], 900)
    rig.run(900, lambda: line.slaves[1].writes)
    rig.freeze(stall_ms)
    assert not write.is_settled()
    rig.run(100)
    assert write.result == 0


@pytest.mark.parametrize("change", [{"device_line": {"echo": True}}, {"device": [device("ups")]}])
def test_a_write_that_was_taken_outlasts_a_change_of_settings(change):
    line = Line(answer_ms=200)
    rig = line.come_online()
    write = rig.converter.units[1].write(6, LIMIT, [5], 900)
    rig.run(900, lambda: line.slaves[1].writes)
    rig.line.on_send = None
    settings = dict(rig.converter.settings, **change)
    if "device" in change:
        del settings["device_line"]
    assert rig.command("set_settings", settings=settings)["ok"]
    assert write.result == 0


def test_a_reply_from_before_a_write_is_not_its_read_back():
    rig = Rig(device("jct", allow_writes=True))
    rig.attach_simulators()
    assert reaches(rig, ONLINE)
    prompt, late = rig.equipment, []

    def hold_back(request):
        if request.endswith(b"SV\x05") and not late:
            late.append(prompt(request))
            return None
        if request.endswith(b"SV\x05") and late[0]:
            late.insert(0, None)
            return late[1]
        return prompt(request)

    rig.equipment = hold_back
    rig.run(2000, lambda: late)
    assert put(rig, "sv", 900) == 0
    assert rig.read(17, 124) in (4, 6, [900])
