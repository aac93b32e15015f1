"""Builds and recognises frames from layouts such as "<STX>{from}{name}{value}<ETX>{check}".

docs/devices/jct.md explains the notation.
"""

from rtubridge.drivers import _notation, _numbers, _pattern

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_RKC: "dict[str, Any]" = {
    "read": "<EOT>{address}{name}<ENQ>",
    "reply": "<STX>{from}{name}{value}<ETX>{check}",
    "write": "<EOT>{address}<STX>{from}{name}{value}<ETX>{check}",
    "accepted": "<ACK>",
    "refused": "<NAK>",
    "unknown": "<EOT>",
    "checksum": "xor",
    "check_as": "byte",
    "number": "decimal",
    "width": 6,
}
_BISYNCH = dict(_RKC)
_BISYNCH.update(
    read="<EOT>{address_doubled}{name}<ENQ>",
    write="<EOT>{address_doubled}<STX>{from}{name}{value}<ETX>{check}",
    width=0,
)
NAMED = {"rkc": _RKC, "bisynch": _BISYNCH}
LAYOUTS = ("read", "reply", "write", "accepted", "refused", "unknown")
_FIELDS = _notation.ADDRESSES + ("name", "value", "code") + _pattern.MARKERS
_NUMBER_BYTES = b"0123456789+-. >ABCDEFabcdef"

# What `match` can find, besides the text of a value.
NO_MATCH = _pattern.NO_MATCH
BAD_CHECK = _pattern.BAD_CHECK


def tokens(layout: str) -> "list[Any]":
    """Splits a layout into literal bytes and field names. Raises ValueError."""
    return _notation.split(layout, _field)


def _field(name: str) -> str:
    if name.lower() not in _FIELDS:
        raise ValueError("has {%s}; the fields are %s" % (name, ", ".join(_FIELDS)))
    return name.lower()


class Dialect:
    def __init__(self, description: "Any", address: int) -> None:
        self.style: dict[str, Any] = (
            NAMED[description] if isinstance(description, str) else description
        )
        check = self.style.get("checksum", ""), self.style.get("check_as", "byte")
        self._patterns = {
            key: _pattern.Pattern(tokens(self.style[key]), check[0], check[1], address)
            for key in LAYOUTS
            if key in self.style
        }

    def build(self, layout: str, name: bytes, value: bytes = b"") -> bytes:
        return self._patterns[layout].build({"name": name, "value": value, "code": value})

    def tag(self, layout: str, name: bytes) -> bytes:
        """All of such an answer that is known beforehand."""
        parts = self._patterns[layout].parts if layout in self._patterns else []
        known = [name if isinstance(part, str) and part == "name" else part for part in parts]
        return b"".join(part for part in known if isinstance(part, bytes))

    def match(self, layout: str, data: bytes, name: bytes) -> "Any":
        """The text of the value (empty if there is none), NO_MATCH or BAD_CHECK."""
        if layout not in self._patterns:
            return NO_MATCH
        texts = self._patterns[layout].match(data, {"name": name})
        if isinstance(texts, int):
            return texts
        for field, text in texts:
            is_sound = text and not (field == "value" and text.strip(_NUMBER_BYTES))
            return text if is_sound else NO_MATCH
        return b""

    def _has_filler(self, data: bytes, name: bytes) -> bool:
        """Whether it is a sound reply with something like XX.X or OVER in the number's place."""
        pattern = self._patterns["reply"]
        texts = pattern.match(data, {"name": name})
        text = b"" if isinstance(texts, int) else texts[0][1]
        if not text or not 32 <= min(text) <= max(text) <= 126:
            return False
        return pattern._has_check() or not any(48 <= byte <= 57 for byte in text)

    def format_value(self, value: int, decimals: int) -> bytes:
        number, width = self.style["number"], self.style["width"]
        if number == "hex":
            return ("%04X" % (value & 0xFFFF)).encode()
        digits = str(abs(value))
        if number == "decimal" and decimals:
            digits = "0" * (decimals + 1 - len(digits)) + digits
            digits = digits[:-decimals] + "." + digits[-decimals:]
        sign = "-" if value < 0 else ""
        room = width - len(sign) - len(digits)
        lead: str = " " * room + sign if self.style.get("pad") == "spaces" else sign + "0" * room
        return (lead + digits).encode()

    def parse_value(self, text: bytes, decimals: int) -> "int | None":
        """The value in the register's steps, or None if the text is no number."""
        number = self.style["number"]
        text = text.strip()
        if number == "hex" or text[:1] == b">":
            value = _numbers.hexadecimal(text if number == "hex" else text[1:], 4)
            if value is None:
                return None
            return (value ^ 0x8000) - 0x8000 if number == "hex" else value * int(10**decimals)
        found = _numbers.decimal(text)
        if not found or b"E" in text.upper() or (number == "scaled" and b"." in text):
            return None
        top, bottom = _numbers.ratio(found[0], 0 if number == "scaled" else found[1] + decimals)
        return _numbers.nearest(top, bottom)
