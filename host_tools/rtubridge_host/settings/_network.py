"""The [tcp] and [wifi] tables on the host, where the Wi-Fi password must never be shown."""

import re

from rtubridge_host.errors import BadInput
from rtubridge_host.link import Json

PASSWORD_KEY = "wifi.password"
HIDDEN = "(not shown)"
_SECRET = re.compile(r"pas+w|passp|\bpass\b|pwd|psk|secret", re.IGNORECASE)


def may_be_secret(text: str) -> bool:
    """Whether a key, or a line of a file, looks like the password's, however mistyped or placed."""
    return bool(_SECRET.search(text))


def check_quoting(words: list[str]) -> None:
    """Or the second word of a password would be taken for a key, and shown in the error."""
    for at, word in enumerate(words):
        key, _, value = word.partition("=")
        rest = [each for each in words[at + 1 :] if each != "="][0 if value else 1 :]
        if key.lower().endswith(".password") and rest and "." not in rest[0]:
            raise BadInput("put a password that has spaces in quotes")


def password_change(old: Json, new: Json) -> list[Json]:
    """A board never gives its password back, so one that is sent counts as a change."""
    wifi = new.get("wifi", {})
    if "password" in wifi:
        return [{"key": PASSWORD_KEY, "old": HIDDEN, "new": HIDDEN if wifi["password"] else None}]
    if wifi and (old.get("wifi") or wifi).get("ssid") != wifi.get("ssid"):
        return [{"key": PASSWORD_KEY, "old": HIDDEN, "new": None}]
    return []


def where_it_listens(status: Json) -> list[str]:
    tcp = status.get("tcp", {})
    if tcp.get("problem"):
        return [f"But Modbus TCP {tcp['problem']}."]
    return [f"Modbus TCP is at {tcp['address']}."] if tcp.get("address") else []
