"""The 64-bit digest that the format uses, for the modules that are not compiled."""

from . import machine


def digest(data: bytes) -> int:
    return machine.digest(data)
