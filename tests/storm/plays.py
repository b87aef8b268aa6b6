"""What a kill storm's workers do. Each play has its own steps, checks and saboteurs."""

from . import actions
from .kinds import LOCKS, doors_by_kind
from .sabotage import SABOTEURS

STEPS = 512


class Play:
    """The plain calls on every kind of lock. Others change what they need to."""

    pace = 1  # how much longer its workers live
    slots_each = 2  # a detached hold has its own
    saboteurs = SABOTEURS

    def __init__(self, board, worker, random, props):
        self.board = board
        self.worker = worker
        self.random = random

    @staticmethod
    def make_props():
        """In the driver: an object, which each process gets a copy of."""

    def steps_by_kind(self):
        doors = self.worker.doors
        return [
            actions.draw_steps(self.random, own, STEPS, inner_doors=doors)
            for own in doors_by_kind(doors)
        ]

    def warm_up_steps(self, steps_by_kind):
        return [step for steps in steps_by_kind for step in steps[:25]]

    def witness_steps(self, action=actions.block):
        """Untimed acquires of each lock in turn: nobody rescues a witness from a lost wake-up."""
        steps = []
        for cell in self.board.cells[:LOCKS] * 16:
            doors = [door for door in self.worker.doors if door.cell is cell]
            steps += actions.draw_steps(self.random, doors, 1, [(action, bool)])
        return steps

    def saboteur_steps(self, name):
        only = [(self.saboteurs[name], actions.is_lock)]
        return actions.draw_steps(self.random, self.worker.doors, STEPS, only)

    def begin_life(self, steps, position):
        """In a new worker, before its first step."""

    def see_stopped(self, seat):
        """In the nursery, before it resumes the seat's worker."""

    def bury(self, seat):
        for cell in self.board.cells[:LOCKS]:
            cell.marks[seat.number] = 0  # before its pid can be used again

    def send_home(self):
        """In the driver, again and again, while the last workers end."""

    def check_end(self):
        """In the driver, once they have."""


class SmallPlay(Play):
    """One whose steps are its own methods, and need no door."""

    slots_each = 1
    repertoire = ()
    timings = (actions.TIMEOUTS, actions.DWELLS)

    def draw(self, *functions):
        choice = self.random.choice
        return [
            actions.Step(choice(functions), None, None, *map(choice, self.timings))
            for _ in range(STEPS)
        ]

    def steps_by_kind(self):
        return [self.draw(*(getattr(self, name) for name in self.repertoire))]

    def saboteur_steps(self, name):
        return self.draw(getattr(self, self.saboteurs[name]))
