"""The plain play, with three threads in each worker, which share every handle."""

import copy
import itertools
import threading
from types import MappingProxyType

from .kinds import LOCKS
from .plays import STEPS, Play

FIRST_MORTAL, FIRST_SIBLING = 2, 11  # seats: after the witnesses, and after all the workers


class Siblings(Play):
    pace = 16  # or most workers die before their threads have run
    saboteurs = MappingProxyType({})  # there is no seat left for one
    slots_each = 3 * Play.slots_each

    def seats_behind(self, seat):
        first = FIRST_SIBLING + 2 * (seat.number - FIRST_MORTAL)
        return self.board.seats[first : first + 2]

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
