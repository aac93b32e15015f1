"""How a register map is declared. Encoding, write checks, display and docs all come from it.

The board keeps only the `Layout` that `RegisterMap.layout` boils a map down to, so descriptions
and the names of bits and codes cost it no RAM.
"""

from array import array
from binascii import hexlify

from rtubridge.modbus import COILS, DISCRETE, HOLDING, INPUT, LOCAL, STATUS_ADDRESS, pack_words
from rtubridge.modbus.image import Image, Layout, _float_bits, _rank, _rule_key, _slot

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_WORDS = {"u32": 2, "s32": 2, "f32": 2, "u64": 4, "s64": 4}
_STATUS_LAST = STATUS_ADDRESS + 0x17


class Field:
    """One value.

    kind:      u16, s16, u32, s32, u64, s64, f32, text, or bits (`words` registers; bit 0 is in
               the first). A coil or a discrete input is a u16 that holds 0 or 1.
    divisor:   the register holds the value times this; 0.1 means that it counts tens.
    allowed:   makes a number writable: raw low, high[, low, high...] in rising order.
    codes:     names of values.
    bits:      names of bits. `bit_prefix` is the letter that the manual numbers them with.
    normal:    marks an alarm field: the mask of bits, or the codes, that are no alarm.
    variant:   (field, value, bits): other names for the bits when that field has that value.
    default:   what it holds until a driver says otherwise.
    missing:   the raw value that means "not available".
    setting:   "unit" or "baud": it shows that setting of the converter.
    trend:     worth a place on the dashboard.
    fixed:     no code sets it, so the board need not keep its name.
    manual:    the register number that the maker's manual gives it, where that is not ours.
    meanings:  what each bit or code means, in words.
    """

    def __init__(
        self,
        address: int,
        name: str,
        about: str,
        unit: str = "",
        divisor: float = 1,
        *,
        kind: str = "u16",
        words: int = 0,
        low_word_first: bool = False,
        allowed: "tuple[int, ...]" = (),
        codes: "dict[int, str] | None" = None,
        bits: "dict[int, str] | None" = None,
        bit_prefix: str = "",
        normal: "int | tuple[int, ...] | None" = None,
        variant: "tuple[str, int, dict[int, str]] | None" = None,
        default: "int | bytes | None" = None,
        missing: "int | None" = None,
        setting: str = "",
        trend: bool = False,
        fixed: bool = False,
        manual: "int | None" = None,
        meanings: "dict[int, str] | None" = None,
    ) -> None:
        self.address = address
        self.name = name
        self.about = about
        self.unit = unit
        self.divisor = divisor
        self.kind = kind
        self.words = words or _WORDS.get(kind, 1)
        self.low_word_first = low_word_first or kind == "bits"
        self.allowed = allowed
        self.codes = codes
        self.bits = bits
        self.bit_prefix = bit_prefix
        self.normal = normal
        self.variant = variant
        self.default = default
        self.missing = missing
        self.setting = setting
        self.trend = trend
        self.fixed = fixed
        self.manual = manual
        self.meanings = meanings


class Area:
    """A run of registers that one request may read. `fill` is what its gaps hold."""

    def __init__(
        self,
        name: str,
        tables: int,
        first: int,
        last: int,
        fields: "Sequence[Field]",
        fill: int = 0,
    ) -> None:
        self.name = name
        self.tables = tables
        self.first = first
        self.last = last
        self.fields = fields
        self.fill = fill


class RegisterMap:
    """`details` are the driver's own fields in the status block, from 0xF010 to 0xF017.

    `joined` has lists of `areas`, each in rising order. One request may read across the areas of a
    list that share its table, and the registers between them.
    """

    def __init__(
        self,
        functions: "tuple[int, ...]",
        areas: "Sequence[Area]",
        details: "Sequence[Field]" = (),
        joined: "Sequence[Sequence[Area]]" = (),
    ) -> None:
        self.functions = functions
        self.areas = areas
        self.joined = joined
        self.status = Area("status", HOLDING | INPUT | LOCAL, STATUS_ADDRESS, _STATUS_LAST, details)

    def layout(self) -> Layout:
        areas: list[Area] = []
        rows: list[int] = []
        spanning_rows: list[int] = []
        blank = bytearray()
        for first in [self.status] + list(self.areas):
            group = ([each for each in self.joined if first in each] or [[first]])[0]
            if first in areas:
                continue
            origin = len(blank) - 2 * group[0].first  # where address 0 would lie
            for area in group:
                rows += [area.tables, area.first, area.last, origin + 2 * area.first]
                blank += pack_words([area.fill]) * (area.last + 1 - (len(blank) - origin) // 2)
            areas += group
            spanning_rows += _spanning_rows(group, origin)
        layout = Layout(self.functions, array("H", rows + spanning_rows + [0]), blank)
        layout.gaps_read_zero = not any(area.fill for area in areas)
        layout.missing = ""
        image = Image(layout)
        for index, area in enumerate(areas):
            for field in area.fields:
                _place(field, area, rows[4 * index + 3], image)
        image.publish()
        layout.blank = image.live
        return layout


def _spanning_rows(group: "Sequence[Area]", origin: int) -> "list[int]":
    rows = []
    for table in HOLDING, INPUT, COILS, DISCRETE:
        start = 0
        for end in range(len(group) + 1):
            if end == len(group) or not group[end].tables & table:
                if end - start > 1:
                    first = group[start].first
                    rows += [table, first, group[end - 1].last, origin + 2 * first]
                start = end + 1
    return rows


def _place(field: Field, area: Area, area_offset: int, image: Image) -> None:
    layout = image.layout
    if field.name in layout.slots:
        raise ValueError("two fields are named " + field.name)
    if not area.first <= field.address <= area.last + 1 - field.words:
        raise ValueError("%s lies outside the area %s" % (field.name, area.name))
    offset = area_offset + 2 * (field.address - area.first)
    is_float = field.kind == "f32"
    slot = _slot(offset, field.words, field.kind[0] == "s", field.low_word_first, is_float)
    layout.slots[field.name] = slot
    words = ((1 << field.words) - 1) << (offset >> 1)
    layout._used |= words
    layout._joined |= words & words << 1
    if field.allowed:
        rule = field.allowed
        if is_float:
            rule = tuple(_rank(slot, _float_bits(limit)) for limit in rule)
        layout.allowed[_rule_key(area.tables, field.address)] = rule
        if field.words > 1:
            layout._wide[field.address] = slot
    if field.setting:
        layout.settings[field.setting] = field.address
    if field.missing is not None and field.kind != "text" and image.fits(field.name, field.missing):
        raw = _float_bits(field.missing) if is_float else field.missing
        low_first = [raw >> 16 * index for index in range(field.words)]
        data = pack_words(low_first if field.low_word_first else low_first[::-1])
        layout.missing += " %s=%s" % (field.name, hexlify(data).decode())
    start = field.missing if field.default is None else field.default
    if isinstance(start, bytes):
        image.set_text(field.name, start)
    elif start is not None:
        image.set(field.name, start)
    if field.fixed:
        layout._fixed += " %s=%d" % (field.name, layout.slots.pop(field.name))
