"""Checks the [tcp] and [wifi] tables. No problem that it reports carries the password."""

from rtubridge._net import DEFAULT_NETMASK, dotted, mask_of, masked, octets
from rtubridge.options import Flag, Integer, Option, _join_surrogates, parse_table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge._types import Json
    from rtubridge.options import Problem

MAX_ALLOWED = 16
_LETTERS_AND_DIGITS = "abcdefghijklmnopqrstuvwxyz0123456789"


class _Address(Option):
    def parse(self, value: object) -> str:
        text = value.strip().lower() if isinstance(value, str) else ""
        if text == "localhost":
            return "127.0.0.1"
        if not octets(text):
            raise ValueError('must be an IPv4 address with no leading zeros, as "192.168.1.50"')
        return text


class _Netmask(Option):
    def parse(self, value: object) -> str:
        text = str(value).strip().lstrip("/")
        for bits in range(1, 31):
            if text in (str(bits), dotted(mask_of(bits))):
                return dotted(mask_of(bits))
        raise ValueError('must be a netmask, as "255.255.255.0"')


class _Networks(Option):
    def parse(self, value: object) -> "list[str]":
        if isinstance(value, str):  # as `config set` gives it
            value = [each.strip("\"'") for each in value.strip("[] ").replace(",", " ").split()]
        if not isinstance(value, list) or not 1 <= len(value) <= MAX_ALLOWED:
            raise ValueError(
                "must list 1 to %d addresses or networks; leave it out to allow any" % MAX_ALLOWED
            )
        return [self._network(each.strip() if isinstance(each, str) else "") for each in value]

    def _network(self, text: str) -> str:
        start, slash, bits = text.partition("/")
        address = octets(start)
        if not address or (slash and bits not in [str(each) for each in range(33)]):
            raise ValueError('must list IPv4 addresses or networks, as ["10.0.0.7", "10.1.0.0/16"]')
        first = masked(address, mask_of(int(bits or "32")))
        if first != address:
            raise ValueError(
                "has %s, which could be one address or a network: write %s or %s/%s"
                % (text, start, dotted(first), bits)
            )
        return text


class _Ssid(Option):
    def parse(self, value: object) -> str:
        text = _join_surrogates(value) if isinstance(value, str) else ""
        if not 1 <= len(text.encode()) <= 32 or "\0" in text:
            raise ValueError("must be the network's name, of 1 to 32 bytes, in quotes")
        return text


class _Password(Option):
    def parse(self, value: object) -> str:
        text = _join_surrogates(value) if isinstance(value, str) else "\0"
        is_key = len(text) == 64 and not text.lower().strip("0123456789abcdef")
        if "\0" in text or not (is_key or not text or 8 <= len(text.encode()) <= 63):
            raise ValueError('must be 8 to 63 characters in quotes, or "" for an open network')
        return text


class _Hostname(Option):
    def parse(self, value: object) -> str:
        text = value.strip() if isinstance(value, str) else ""
        is_plain = not text.lower().strip(_LETTERS_AND_DIGITS + "-") and text.strip("-") == text
        if not (1 <= len(text) <= 32 and is_plain):
            raise ValueError("must be 1 to 32 letters and digits, with hyphens only between them")
        return text


def tcp_options() -> "dict[str, Option]":
    return {
        "port": Integer(0, 65535, "the TCP port; 0 picks a free one", 502),
        "listen": _Address("under `run`, 127.0.0.1 unless given", None, '"0.0.0.0"'),
        "allow": _Networks("who may connect; anyone unless given", None, '["192.168.1.0/24"]'),
        "allow_writes": Flag("let clients write; otherwise they get exception 01", False),
    }


def wifi_options() -> "dict[str, Option]":
    return {
        "ssid": _Ssid("the name of a 2.4 GHz network", None, '"plant"'),
        "password": _Password(
            "kept if left out while the ssid stays the same", None, '"change me"'
        ),
        "hostname": _Hostname("the name that the board gives itself", None, '"rtubridge"'),
        "address": _Address("a fixed address; by DHCP unless given", None, '"192.168.1.50"'),
        "netmask": _Netmask("goes with a fixed address", None, '"%s"' % DEFAULT_NETMASK),
        "gateway": _Address("goes with a fixed address", None, '"192.168.1.1"'),
    }


def check(raw: "Json", problems: "list[Problem]") -> "Json":
    """Those of the two tables that `raw` has, in their stored form."""
    tables = {}
    if raw.get("tcp") is not None:
        tables["tcp"] = parse_table("tcp", raw["tcp"], tcp_options(), problems)
    if raw.get("wifi") is not None:
        found: list[Problem] = []
        tables["wifi"] = parse_table("wifi", raw["wifi"], wifi_options(), found)
        if not found:
            _check_together(tables["wifi"], found)
        # Any value may be the password, under a wrong key.
        problems.extend((key, None, message, names) for key, _, message, names in found)
    return tables


def _check_together(wifi: "Json", problems: "list[Problem]") -> None:
    def complain(key: str, message: str) -> None:
        problems.append(("wifi." + key, None, message, ()))

    if "ssid" not in wifi:
        complain("ssid", "is required: the name of the network")
    address = octets(wifi.get("address", ""))
    if not address:
        if "netmask" in wifi or "gateway" in wifi:
            complain("address", "is required with a netmask or a gateway")
        return
    mask = octets(wifi.get("netmask", DEFAULT_NETMASK)) or b""
    network = masked(address, mask)
    is_broadcast = all(address[index] | mask[index] == 0xFF for index in range(4))
    if address == network or is_broadcast or address[0] in (0, 127) or address[0] > 223:
        complain("address", "is not an address that one device can have")
    gateway = octets(wifi.get("gateway", ""))
    if gateway and (masked(gateway, mask) != network or gateway == address):
        complain("gateway", "must be another address in the network " + dotted(network))


def unfit(settings: "Json", chip: str) -> str:
    """Why a board with this chip cannot take the checked settings, or nothing."""
    if chip.startswith("rp2") and ("tcp" in settings or "wifi" in settings):
        return (
            "[tcp] and [wifi] need an ESP32, or `rtubridge run`: on an RP2, sending to the "
            "network can block for 10 s, and the Modbus line with it"
        )
    if chip.startswith("esp") and "tcp" in settings and "wifi" not in settings:
        return "[tcp] needs [wifi] on a board, to say which network to join"
    return ""


def keep_password(new: "Json", old: "Json") -> None:
    """Carries the password over to `new`, if that names the same network and gives none."""
    wifi, stored = new.get("wifi"), old.get("wifi")
    is_same_network = wifi and isinstance(stored, dict) and stored.get("ssid") == wifi.get("ssid")
    if is_same_network and "password" in old["wifi"] and "password" not in new["wifi"]:
        new["wifi"]["password"] = old["wifi"]["password"]
