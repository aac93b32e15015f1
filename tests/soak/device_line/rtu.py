"""Modbus RTU's checksum, by a table, as the soak takes it of millions of frames."""


def crc_of_byte(value):
    for _ in range(8):
        value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return value


TABLE = [crc_of_byte(byte) for byte in range(256)]


def with_crc(body):
    value = 0xFFFF
    for byte in body:
        value = value >> 8 ^ TABLE[(value ^ byte) & 0xFF]
    return body + value.to_bytes(2, "little")


def has_good_crc(frame):
    return len(frame) > 3 and with_crc(frame[:-2]) == frame
