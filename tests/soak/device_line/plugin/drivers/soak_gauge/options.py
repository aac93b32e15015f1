from rtubridge.options import Flag, Integer

TITLE = "A tank gauge"
BAUD = 9600
DATA_BITS = 7
OPTIONS = {
    "address": Integer(1, 99, "the gauge's own address", 1),
    "allow_writes": Flag("whether a master may set its limit", False),
}
