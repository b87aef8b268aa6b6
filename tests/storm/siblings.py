"""The plain play, with three threads in each worker, which share every handle."""

import copy
import itertools
import threading

from .kinds import LOCKS
from .plays import STEPS, Play

SEATS_APART = 5  # one nursery's witness and mortals; their siblings sit in the rows behind


class Siblings(Play):
    pace = 16  # or most workers die before their threads have run
    slots_each = 3 * Play.slots_each

    def seats_behind(self, seat):
        assert seat.number < SEATS_APART, "this play has room for one build only"
        return [self.board.seats[seat.number + row * SEATS_APART] for row in (1, 2)]

    def begin_life(self, steps, position):
        for seat in self.seats_behind(self.worker.seat):
            sibling = copy.copy(self.worker)
            sibling.sit(seat)
            position = (position + STEPS // 3) % STEPS
            own = steps[position:] + steps[:position]
            threading.Thread(target=perform_all, args=(sibling, own)).start()

    def bury(self, seat):
        for each in (seat, *self.seats_behind(seat)):
            for cell in self.board.cells[:LOCKS]:
                cell.marks[each.number] = 0


def perform_all(worker, steps):
    for step in itertools.cycle(steps):
        worker.perform(step)
        worker.seat.add("siblings' steps")
