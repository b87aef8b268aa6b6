"""What all of one process's copies of a channel have in common.

A queue that is a task's argument is unpickled afresh for each task. The copies share a mapping,
descriptors, seats and one backlog, which keeps the process's messages in order.
"""

import weakref
from typing import Any

from ..._system import machine
from .board import Board
from .pipe import Pipe
from .seats import Seat


class LocalState:
    def __init__(self, board: Board, has_tasks: bool) -> None:
        self.board = board
        self.has_tasks = has_tasks
        self.ends: list[Any] = [None, None]  # weakly, since the last copy to close one closes it
        self.needs_janitor = board.identity != 0  # a pool does that job itself
        self.watched_in = 0  # the generation whose janitor is watching it
        self.has_copied_much = False  # into the heap, since that was last trimmed
        self.per_process: dict[tuple[str, int], Any] = {}  # by a name and a generation
        self.losses_reported = 0
        self.start_afresh()

    def start_afresh(self) -> None:
        """A call borrows an idle seat, so that threads and signal handlers need no lock."""
        self.idle_senders: list[Seat] = []
        self.idle_receivers: list[Seat] = []
        self.idle_joiners: list[Seat] = []
        self.receivers: list[int] = []  # the addresses of all, idle or not
        self.generation = machine.generation()

    def own_receivers(self) -> list[int]:
        if self.generation != machine.generation():
            self.start_afresh()
        return self.receivers

    def pipe(self, reader: Any = None, writer: Any = None) -> Pipe:
        """For a new copy: the ends that the process has open, and for the rest those given."""
        found = []
        for side, given in enumerate((reader, writer)):
            end = self.ends[side] and self.ends[side]()
            if end is None and given is not None:
                # Without a callback, CPython 3.15 would clear it only after a cycle's finalizers.
                end, self.ends[side] = given, weakref.ref(given, id)
            found.append(end)
        return Pipe(found[0], found[1])
