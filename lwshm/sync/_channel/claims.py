"""A word for each task that an executor has sent, where starting it races with cancelling it."""

from ..._system import machine
from .board import CLAIMS, RINGS_START, Board

MOST_CLAIMS = (RINGS_START - CLAIMS) // 8
OPEN, STARTED, CANCELLED = 0, 1, 2


class Claims:
    def __init__(self, board: Board) -> None:
        self.board = board  # which keeps the mapping
        self.address = board.base + CLAIMS
        self.generation = machine.generation()

    def reserve(self, count: int) -> None:
        self.board.file.reserve(CLAIMS, CLAIMS + 8 * count)

    def open(self, number: int) -> None:
        machine.store64(self.address + 8 * number, OPEN)

    def start(self, number: int) -> bool:
        return machine.cas64(self.address + 8 * number, OPEN, STARTED)

    def cancel(self, number: int) -> bool:
        if self.generation == machine.generation():  # a forked child's future is only a copy
            machine.cas64(self.address + 8 * number, OPEN, CANCELLED)
        return not self.is_started(number)

    def is_cancelled(self, number: int) -> bool:
        return machine.load64(self.address + 8 * number) == CANCELLED

    def is_started(self, number: int) -> bool:
        return machine.load64(self.address + 8 * number) == STARTED
