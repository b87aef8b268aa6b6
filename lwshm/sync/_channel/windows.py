"""A process's way to the bytes of one ring: a mapping if it can afford one, or else system calls.

So a message needs no address space but that of its own copy, however many senders there are.
"""

from ..._system import machine
from .board import LARGEST, RING, Board, size_of, start_of


class Window:
    def __init__(self, board: Board, ring: int) -> None:
        self.file = board.file
        self.ring = ring
        self.start = start_of(ring)
        self.size = size_of(ring)
        # An oversized ring is used once, and faults on its pages would cost more than the calls.
        mapping = None if self.size > LARGEST else self.file.map_if_room(self.start, self.size)
        self.mapping = mapping
        self.address = 0 if mapping is None else mapping.address

    def load(self, offset: int) -> int:
        if self.address:
            return machine.load64(self.address + offset)
        return self.file.load(self.start + offset)

    def store(self, offset: int, word: int) -> None:
        if self.address:
            machine.store64(self.address + offset, word)
        else:
            self.file.store(self.start + offset, word)

    def read(self, offset: int, length: int) -> bytes | bytearray:
        if self.address:
            return machine.read_bytes(self.address + offset, length)
        return self.file.read(self.start + offset, length)

    def read_writable(self, offset: int, length: int) -> bytearray:
        if self.address:
            return machine.read_bytearray(self.address + offset, length)
        return self.file.read(self.start + offset, length)

    def write(self, offset: int, data: bytes | bytearray | memoryview) -> int:
        """Gives its length."""
        if self.address:
            return machine.write_buffer(self.address + offset, data)
        self.file.write(self.start + offset, data)
        return len(data)


def is_mapped(board: Board, number: int) -> bool:
    window: Window | None = board.windows.get(number)
    return window is not None and window.address != 0


def onto(board: Board, number: int) -> Window:
    """For one who has the lease on that seat's ring, or holds a token of its."""
    ring = machine.load64(board.seat(number) + RING)
    window: Window | None = board.windows.get(number)
    if window is None or window.ring != ring:
        board.windows[number] = window = Window(board, ring)
    return window
