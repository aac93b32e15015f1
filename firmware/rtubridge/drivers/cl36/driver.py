"""The inverter speaks Modbus itself, so the mirror needs little beyond its map."""

from micropython import const

from rtubridge.drivers._mirror import Mirror
from rtubridge.drivers._standby import Standby
from rtubridge.modbus import HOLDING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rtubridge._types import DeviceOptions
    from rtubridge.drivers import Driver
    from rtubridge.modbus.image import Image

_SUNSPEC_SERIAL = const(40052)
_SERIAL_BYTES = const(32)


class Cl36(Mirror):
    _WHOLE_WHEN_ALONE = True  # that takes only a second
    _OWN_WORDS = 2  # the marker that ends the SunSpec chain

    def __init__(self, image: "Image", options: "DeviceOptions", peers: "list[Driver]") -> None:
        super().__init__(image, options, peers)
        image.standby = Standby(image, options.get("sunspec_at_night"))
        if "serial" in options:
            self._publish(HOLDING, _SUNSPEC_SERIAL, b"")

    def _publish(self, table: int, address: int, data: bytes) -> None:
        if "serial" in self.options and address + len(data) // 2 >= _SUNSPEC_SERIAL:
            self.image.set_raw(table, address, data)
            serial = self.options["serial"].encode() + bytes(_SERIAL_BYTES)
            table, address, data = HOLDING, _SUNSPEC_SERIAL, serial[:_SERIAL_BYTES]
        self.image.publish_raw(table, address, data)


DRIVER = Cl36
