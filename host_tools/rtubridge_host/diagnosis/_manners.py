"""Says what the board has learned of a device's manners. Firmware 1.0.0 reports none."""

from collections.abc import Iterator

from rtubridge_host.link import Json

_LATE_SHARE = 0.2
_SLOW_MS = 200
_TABLE_NAMES = ("", "coil", "discrete input", "holding register", "input register")
_EXCEPTIONS = {
    1: "it does not have the function",
    2: "it does not have the registers",
    3: "it does not take the request",
    4: "it has failed",
    6: "it is busy",
    10: "a gateway has no way to it",
    11: "a gateway gets no answer from it",
}


def refusal(name: str, code: int) -> str:
    meaning = f" ({_EXCEPTIONS[code]})" if code in _EXCEPTIONS else ""
    return (
        f"{name} answers, but only with exception {code:02X}{meaning}, so it gives no readings. "
        "The wiring is sound: check that the driver is the one for this device, and its address."
    )


def is_often_late(facts: Json) -> bool:
    """Then lateness explains its timeouts, and what was learned from them."""
    return bool(facts.get("late_replies", 0) > _LATE_SHARE * facts["timeouts"])


def lateness(name: str, facts: Json) -> str:
    return (
        f"{name} answers late: {facts['late_replies']} of its replies came after the timeout, the "
        f"slowest after {facts['late_ms']} ms. Each holds up the requests whose replies it could "
        "pass for. Set its timeout_ms above that time."
    )


def findings(name: str, facts: Json, modbus: Json) -> Iterator[str]:
    rest_ms, answer_ms = facts.get("rest_ms", 0), facts.get("answer_ms", 0)
    if is_often_late(facts):
        rest_ms = 0
    if rest_ms and not facts["rest_fixed"]:
        yield (
            f"{name} ignores a request that comes too soon after a reply, so it is given "
            f"{rest_ms} ms of rest. Setting rest_ms = {rest_ms} saves learning that at each start."
        )
    elif rest_ms:
        yield f"{name} is given {rest_ms} ms of rest after a reply; rest_ms is set."
    if facts.get("late_replies"):
        yield lateness(name, facts)
    if facts.get("late_writes"):
        yield (
            f"{name} takes {answer_ms} ms to answer, so {facts['late_writes']} of its writes would "
            "have missed the deadline, and got exception 04 without being sent. Raise "
            f"write_timeout_ms (now {modbus['write_timeout_ms']}), and the master's timeout too."
        )
    # Other protocols than Modbus are slow by nature.
    elif answer_ms >= _SLOW_MS and "lacking" in facts and not is_often_late(facts):
        yield f"{name} takes {answer_ms} ms to answer, so its readings come round slowly."
    if facts.get("lacking"):
        places = ", ".join(f"{_TABLE_NAMES[n]} {address}" for n, address in facts["lacking"])
        yield f"{name} lacks the values at {places}. A read that includes one gets an exception."
