from rtubridge.modbus import HOLDING, READ_HOLDING, WRITE_ONE
from rtubridge.regmap import Area, Field, RegisterMap

_FIELDS = (
    Field(0, "level", "Level", "mm", 1),
    Field(1, "volume", "Volume", "l", 1),
    Field(2, "density", "Density", "g/l", 1),
    Field(3, "limit", "Highest level", "mm", 1, allowed=(1000, 9000)),
)

MAP = RegisterMap((READ_HOLDING, WRITE_ONE), (Area("values", HOLDING, 0, 3, _FIELDS),))
