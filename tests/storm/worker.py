"""What a process does and checks while it holds a lock."""

import os
import traceback

from .board import FIRST_HALF, HOLDING, IDLE, RELEASING, SECOND_HALF
from .kinds import open_doors
from .system import is_alive


class Worker:
    """A holder's mark stands in the cell from after its acquire until before its release.

    So a mark that conflicts with a hold must be a dead process's. A writer leaves the halves
    unequal for as long as its mark stands, so nearly every death in a write tears the data.
    """

    def __init__(self, board):
        self.doors = open_doors(board, self.repair)
        self.seat = None
        self.pid = 0
        self.before_release = None  # to be called once

    def sit(self, seat):
        self.seat = seat
        self.pid = os.getpid()

    def perform(self, step):
        try:
            step.action(self, step)
        except Exception:
            self.seat.report("error", traceback.format_exc())
        self.seat.begin(IDLE)

    def visit(self, door, dwell=None):
        self.enter(door)
        if dwell:
            dwell()
        self.leave(door)

    def enter(self, door):
        self.seat.begin(HOLDING)
        self.seat.add("holds")
        cell = door.cell
        if not door.has_callback and not door.permits and door.lock.owner_died:
            self.repair(cell)
        self.check_company(cell, door.exclusive)
        self.check_data(cell)
        cell.marks[self.seat.number] = self.mark_for(door)
        if door.writes:
            cell.fields[FIRST_HALF] += 1

    def leave(self, door):
        self.seat.begin(HOLDING)
        cell = door.cell
        if door.writes:
            cell.fields[SECOND_HALF] += 1
        cell.marks[self.seat.number] = 0
        self.check_company(cell, door.exclusive)
        self.check_data(cell)
        self.begin_release()

    def begin_release(self):
        self.seat.begin(RELEASING)
        if self.before_release:
            call, self.before_release = self.before_release, None
            call()

    def mark_for(self, door):
        return self.pid << 1 | door.exclusive

    def repair(self, cell):
        self.seat.add("notices")
        self.check_company(cell, exclusive=True)
        cell.fields[SECOND_HALF] = cell.fields[FIRST_HALF]

    def check_company(self, cell, exclusive):
        if not any(cell.marks):
            return
        for number, mark in enumerate(cell.marks):
            conflicts = mark and (exclusive or mark & 1)
            if conflicts and is_alive(mark >> 1):
                self.seat.report(
                    "two holders", f"pids {self.pid} and {mark >> 1} are in lock {cell.number}"
                )
            elif conflicts and cell.marks[number] == mark:
                cell.marks[number] = 0  # only saves looking again

    def check_data(self, cell):
        first, second = cell.fields[FIRST_HALF], cell.fields[SECOND_HALF]
        if first != second:
            self.seat.report(
                "torn data", f"lock {cell.number} guards {first} and {second}, with no notice"
            )
            cell.fields[SECOND_HALF] = first
