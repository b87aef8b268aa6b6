"""Texts in shared memory. Writers may race or die, so a reader checks each one's CRC."""

import zlib

from .._memory import layout
from .._system import machine


def number_of(data: bytes) -> int:
    return zlib.crc32(data) or 1


def encoded(text: str, room: int) -> bytes:
    """One that is too long loses its middle. Its number stands there, to tell it from others."""
    data = text.encode("utf-8", "surrogatepass")
    if len(data) <= room:
        return data
    middle = b"...#%08x..." % number_of(data)
    end, start = room // 4, len(data) - (room - room // 4 - len(middle))
    while data[end] & 0xC0 == 0x80:  # in the middle of a character
        end -= 1
    while data[start] & 0xC0 == 0x80:
        start += 1
    return data[:end] + middle + data[start:]


def decoded(data: bytes) -> str:
    try:
        return data.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        return data.decode("utf-8", "replace")


def write(cell: int, data: bytes, number: int) -> None:
    machine.store64(cell, 0)
    machine.write_bytes(cell + 8, data)
    machine.store64(cell, layout.make_text_header(number, len(data)))


def has(cell: int, data: bytes, number: int) -> bool:
    header = layout.make_text_header(number, len(data))
    return machine.load64(cell) == header and machine.has_bytes(cell + 8, data)


def read(cell: int, size: int) -> bytes | None:
    header = machine.load64(cell)
    length = header & 0xFFFF_FFFF
    if not header or length > size - 8:
        return None
    data = machine.read_bytes(cell + 8, length)
    return data if number_of(data) == header >> 32 else None


class TextTable:
    """Texts that are known by their numbers. When it is full, a new one takes an old one's cell."""

    def __init__(self, address: int, cells: int, size: int) -> None:
        self.address, self.cells, self.size = address, cells, size

    def cell(self, position: int) -> int:
        return self.address + position % self.cells * self.size

    def has(self, data: bytes, number: int) -> bool:
        way = 0
        while way < layout.TEXT_WAYS and not has(self.cell(number + way), data, number):
            way += 1
        return way < layout.TEXT_WAYS

    def put(self, data: bytes, number: int) -> None:
        if self.has(data, number):
            return
        chosen = layout.mixed(machine.now()) >> 61
        for way in range(layout.TEXT_WAYS):
            if not machine.load64(self.cell(number + way)):
                chosen = way
                break
        write(self.cell(number + chosen), data, number)

    def get(self, number: int) -> str | None:
        for way in range(layout.TEXT_WAYS):
            cell = self.cell(number + way)
            data = read(cell, self.size) if machine.load64(cell) >> 32 == number else None
            if data is not None and number_of(data) == number:
                return decoded(data)
        return None

    def all(self) -> list[bytes]:
        found = []
        for position in range(self.cells):
            data = read(self.cell(position), self.size)
            if data is not None:
                found.append(data)
        return found
