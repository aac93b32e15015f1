"""Gives a board new settings, and finds out which it has in use if its reply is lost."""

import contextlib
import re
import time
from dataclasses import dataclass

from rtubridge import _without_password
from rtubridge_host.errors import BadInput, Failure
from rtubridge_host.link import Emergency, Json, Link, NotStarted, Refused

_RESTART_PATIENCE_S = 60.0  # for the watchdog, and a start with the largest site
_PAUSE_S = 0.5
_FACTORY_UNIT = 64
_LACKING_DRIVER = re.compile(r"device\[(\d+)\]\.driver must be one of")
_OLD_IN_USE = "The old settings are still in use."


@dataclass(frozen=True)
class Held:
    """The settings that a board holds."""

    in_use: Json
    stored: Json  # the same, with any part that is left out
    left_out: list[list[str]]  # each such part, and the reason

    @classmethod
    def of(cls, reply: Json) -> "Held":
        in_use: Json = reply["settings"]
        return cls(in_use, reply.get("stored") or in_use, reply.get("left_out", []))


def fetch(link: Link) -> Held:
    return Held.of(link.ask("get_settings"))


def store(link: Link, old: Held, sent: Json) -> Held:
    """Returns once the new settings are in use, or raises a Failure that says which are.

    With nothing `sent`, the board takes its factory settings.
    """
    for is_last_try in (False, True):
        try:
            reply = link.ask("set_settings", settings=sent) if sent else link.ask("reset_settings")
            return Held.of(reply)
        except BadInput as refusal:
            raise BadInput(*_with_remedy(refusal, sent), _OLD_IN_USE) from None
        except Failure as failure:
            cause = failure
        status, now = _once_settled(link, cause)
        if now.stored != old.stored:
            if _is_wanted(now, sent):
                return now
            raise Failure(
                _why_not(cause, status),
                "Neither they nor the old ones are in use. See `rtubridge config show`.",
            )
        if not _is_wanted(now, sent) or isinstance(cause, Refused) or is_last_try:
            break
        # The two look alike, but the password, which a board never shows, may differ.
    raise Failure(_why_not(cause, status), _OLD_IN_USE)


def status_afterwards(link: Link) -> Json | None:
    """A board may restart to make room for its new settings. None if it does not come back."""
    with contextlib.suppress(Failure):
        return link.ask("status")
    with contextlib.suppress(Failure):
        return _once_settled(link, Failure())[0]
    return None


def _once_settled(link: Link, cause: Failure) -> tuple[Json, Held]:
    """The board's status and settings, once it answers and has nothing on trial."""
    give_up = time.monotonic() + max(_RESTART_PATIENCE_S, link.timeout_s)
    while time.monotonic() < give_up:
        try:
            status = link.ask("status")
            if not status.get("settings_on_trial"):
                return status, fetch(link)
        except (Emergency, NotStarted) as failure:
            cause = failure
            break
        except Failure:
            pass
        time.sleep(_PAUSE_S)
    raise Failure(
        *cause.args,
        "It is not known which settings are in use. A board keeps the old ones unless the new "
        "ones have served; `rtubridge config show` tells, once it answers.",
    )


def _is_wanted(now: Held, sent: Json) -> bool:
    if sent:
        return now.stored == _without_password(sent)
    return [device.get("unit") for device in now.stored["device"]] == [_FACTORY_UNIT]


def _why_not(cause: Failure, status: Json) -> str:
    if isinstance(cause, Refused):
        reason = cause.reason
        if reason.startswith("MemoryError"):
            reason = "they do not fit in its memory. Use fewer devices, summaries or names"
    elif status["settings_problem"]:
        reason = f"{status['settings_problem']}. It is up since {status['restart_cause']}"
    else:
        reason = f"its reply was lost. It is up {status['uptime_s']} s, since "
        reason += status["restart_cause"]
    return f"the board did not take the new settings: {reason}."


def _with_remedy(refusal: BadInput, sent: Json) -> list[str]:
    """This program has checked the settings, so a driver that is refused is one that it has."""
    places = map(int, _LACKING_DRIVER.findall(str(refusal)))
    lacking = sorted({str(sent["device"][place - 1].get("driver")) for place in places})
    if not lacking:
        return list(refusal.args)
    return [
        f"the board lacks the driver {', '.join(lacking)}. Run `rtubridge flash` with the same "
        "--plugin to install it; under `rtubridge run`, start that again with it."
    ]
