"""What a process checks while it holds a key's lock."""

import itertools
import os
import warnings

import lwshm

from .board import SEATS
from .key_tables import TABLES, KeyCell, Table, shared_fields
from .system import is_alive
from .worker import Worker


class KeyWorker(Worker):
    """With too many cells to clear of the dead, a mark names a life of a seat, not a pid."""

    def __init__(self, board, key_of):
        warnings.simplefilter("ignore", lwshm.OwnerDiedWarning)
        self.doors, self.seat, self.pid, self.before_release = (), None, 0, None
        self.tables = [Table(board, method, key_of, self.repair_key) for method in TABLES]
        self.lives = shared_fields(f"{board.path}.lives", SEATS)
        self.pids = shared_fields(f"{board.path}.pids", SEATS)
        self.serials = itertools.count()

    def sit(self, seat):
        super().sit(seat)
        self.lives[seat.number] += 1  # first, or its pid would bring the old marks to life
        self.pids[seat.number] = self.pid

    def perform(self, step):
        for table in self.tables:
            table.wanted.clear()
        super().perform(step)

    def mark_for(self, door):
        return self.lives[self.seat.number] << 1 | door.exclusive

    def check_company(self, cell, exclusive):
        if not any(cell.marks):
            return
        for number, mark in enumerate(cell.marks):
            if mark and (exclusive or mark & 1):
                pid = self.pids[number]
                # The life is read last, so that the pid cannot be a successor's.
                if mark >> 1 == self.lives[number] and is_alive(pid):
                    self.seat.report(
                        "two holders", f"pids {self.pid} and {pid} hold key number {cell.number}"
                    )

    def repair_key(self, table, lock):
        if lock.key in table.wanted:
            self.repair(KeyCell(table, table.wanted[lock.key]))
        else:
            self.seat.report("wrong key", f"a repair was given {lock.key!r}")

    def fresh_key(self):
        return f"{os.getpid()}/{next(self.serials)}"

    def try_private(self, way, key, seat=None, times=1):
        """The key has no data, so the way must have no callback."""
        lock = way.lock(key)
        for _ in range(times):
            if not lock.acquire(False):
                found = f"nobody else uses {lock}, yet it was taken. Holders: {lock.holders()}"
                (seat or self.seat).report("false refusal", found)
                return
            lock.release()
