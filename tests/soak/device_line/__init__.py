"""A soak of the device line: the whole firmware between bad equipment and a suspicious master.

Only `rounds.py` and `plugin/` import the firmware. The rest is written from the protocols and the
manual, and sees nothing but the two wires.
"""
