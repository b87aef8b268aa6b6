"""What a pool's worker shows of itself in its seat: how far it is in its life and its task."""

from ..._system import machine, processes
from .board import BEATS, BEGAN, FINISHED, HELD, SEAT_SIZE, STAGE, TAKEN, Board

STARTING, READY, LEAVING = 0, 1, 2
CONDEMNED = 1 << 63  # in place of the count of beats


class Progress:
    def __init__(self, board: Board, number: int) -> None:
        self.board = board  # which keeps the mapping
        self.seat = board.seat(number)
        self.clock_offset = 0
        board.file.reserve(self.seat - board.base, self.seat - board.base + SEAT_SIZE)

    # ---- For the worker

    def mark_ready(self) -> None:
        self.clock_offset = processes.clock_offset()
        self.begin_task()
        machine.store64(self.seat + FINISHED, machine.load64(self.seat + TAKEN))
        machine.store64(self.seat + STAGE, READY)

    def begin_task(self) -> None:
        machine.store64(self.seat + BEGAN, machine.coarse_now() - self.clock_offset)

    def mark_leaving(self) -> None:
        machine.store64(self.seat + STAGE, LEAVING)

    def beat(self) -> bool:
        """Restart the task's clock. False if the parent has resolved to kill this worker."""
        beats = machine.load64(self.seat + BEATS)
        return beats != CONDEMNED and machine.cas64(self.seat + BEATS, beats, beats + 1)

    def finish_task(self) -> bool:
        """As `beat`. After False, the worker must take no task, which would die with it."""
        machine.store64(self.seat + FINISHED, machine.load64(self.seat + TAKEN))
        return self.beat()

    # ---- For the parent

    def clear(self) -> None:
        """For the seat's next worker."""
        machine.store64(self.seat + STAGE, STARTING)
        machine.store64(self.seat + BEATS, 0)

    def is_ready(self) -> bool:
        return machine.load64(self.seat + STAGE) != STARTING

    def is_leaving(self) -> bool:
        return machine.load64(self.seat + STAGE) == LEAVING

    def busy_at(self) -> int | None:
        """The count of beats, if the worker has a task."""
        beats = machine.load64(self.seat + BEATS)
        # HELD first: a token leaves it only after TAKEN has risen.
        is_busy = self.is_ready() and (
            machine.load64(self.seat + HELD) != 0
            or machine.load64(self.seat + TAKEN) > machine.load64(self.seat + FINISHED)
        )
        return beats if is_busy and beats != CONDEMNED else None

    def condemn(self, beats: int) -> bool:
        """False if the worker has got on since."""
        return machine.cas64(self.seat + BEATS, beats, CONDEMNED)
