"""The plays of events and barriers. Their checks use one cell for each thing that a seat notes."""

import functools
import os
from threading import BrokenBarrierError
from types import MappingProxyType

from .board import ACQUIRING, END, HOLDING, RELEASING
from .kinds import LOCKS
from .plays import SmallPlay


class Events(SmallPlay):
    """A pulse is a set and a clear, counted before and after under a mutex."""

    repertoire = ("pulse", "wait", "wait")
    saboteurs = MappingProxyType({"set-unannounced": "set_unannounced", "never-set": "never_set"})

    def __init__(self, board, *rest):
        super().__init__(board, *rest)
        self.event = board.segment.event("event")
        self.mutex = board.segment.mutex("pulses", on_owner_death=self.end_pulse)
        self.pids, self.waits, self.owed, self.pulses = (
            cell.marks for cell in board.cells[LOCKS:][:4]
        )

    def witness_steps(self):
        return self.draw(self.pulse, self.wait)

    def end_pulse(self, _=None):
        self.event.clear()
        self.pulses[1] = self.pulses[0]

    def pulse(self, worker, step, sets=True):
        worker.seat.begin(ACQUIRING)
        with self.mutex:
            worker.seat.begin(HOLDING)
            waits, before = list(self.waits), self.queued()
            self.pulses[0] += 1
            worker.begin_release()
            if sets:
                self.event.set()
            self.end_pulse()
            for number in before & self.queued():  # in one wait, from before the set until after
                if self.waits[number] == waits[number]:
                    self.owed[number] = waits[number]
        worker.seat.add("holds")

    def queued(self):
        pids = {party.pid for party in self.event.waiters()}
        return {number for number, pid in enumerate(self.pids) if pid in pids}

    def wait(self, worker, step):
        seat = worker.seat
        self.waits[seat.number] += 1
        self.pids[seat.number], ended = worker.pid, self.pulses[1]
        seat.begin(ACQUIRING)
        was_set = self.event.wait(step.timeout)
        if was_set and self.pulses[0] == ended:
            seat.report("false wake-up", "an event that nobody had set ended a wait")
        if not was_set and self.owed[seat.number] == self.waits[seat.number]:
            seat.report("missed wake-up", "a wait lasted through a set, and gave False")
        seat.add("notifications" if was_set else "refusals")

    def set_unannounced(self, worker, step):
        with self.mutex:
            self.event.set()
            self.event.clear()

    def never_set(self, worker, step):
        self.pulse(worker, step, sets=False)

    def check_end(self):
        with self.mutex:
            if self.event.wait(0.001) or self.event.waiters():
                self.worker.seat.report("leak", "the idle event is set, or has waiters")


BROKE = 0xFF  # in place of an index


class Barriers(SmallPlay):
    """The action numbers its round, and tells each party; the parties compare their outcomes."""

    pace = 2
    repertoire = ("attend",) * 6 + ("attend_briefly",) * 3 + ("disturb",)
    saboteurs = MappingProxyType({"skip-barrier": "skip", "deny-passing": "deny"})

    def __init__(self, board, *rest):
        super().__init__(board, *rest)
        self.barriers = [
            board.segment.barrier(f"of {n}", n, action=functools.partial(self.act, n))
            for n in (2, 3)
        ]
        self.pids, self.begun, self.ended, self.rounds, self.outcomes = (
            cell.marks for cell in board.cells[LOCKS:][:5]
        )
        self.ended_before = 0

    def witness_steps(self):
        return self.draw(self.attend_until_passed)

    def warm_up_steps(self, steps_by_kind):
        return self.draw(self.attend_briefly)[:10]

    def bury(self, seat):
        self.ended[seat.number] = self.begun[seat.number]

    def act(self, parties):
        seat = self.worker.seat
        seat.begin(HOLDING)
        if sum(self.begun) - self.ended_before < parties:
            seat.report("early pass", f"fewer than {parties} live processes were waiting")
        seat.add("holds")
        round_ = seat.count("holds") << 4 | seat.number
        for party in self.barriers[parties - 2].holders():
            for number, pid in enumerate(self.pids):
                if pid == party.pid:
                    self.rounds[number] = round_ << 24 | pid
        self.worker.begin_release()

    def meet(self, barrier, wait, lie=lambda index: index):
        seat, pid = self.worker.seat, os.getpid()
        self.pids[seat.number], self.rounds[seat.number] = pid, 0
        self.begun[seat.number] += 1
        self.ended_before = sum(self.ended)
        seat.begin(ACQUIRING)
        try:
            index = lie(wait())
        except BrokenBarrierError:
            index = BROKE
        self.ended[seat.number] = self.begun[seat.number]
        round_, told = divmod(self.rounds[seat.number], 1 << 24)
        if told == pid:
            self.compare(round_, index)
        elif index != BROKE:
            seat.report("early pass", "a party passed before its round's action")
        seat.add("refusals" if index == BROKE else "notifications")
        if index == BROKE and barrier.broken:
            barrier.reset()
        return index != BROKE

    def compare(self, round_, index):
        seat = self.worker.seat
        self.outcomes[seat.number] = round_ << 8 | index
        for number, outcome in enumerate(self.outcomes):
            other_round, other = divmod(outcome, 1 << 8)
            if other_round == round_ and number != seat.number:
                agree = index == other if BROKE in (index, other) else index != other
                if not agree:
                    seat.report("split round", f"two parties of one round got {index} and {other}")

    def attend(self, worker, step):
        barrier = self.barriers[bool(step.dwell)]
        self.meet(barrier, barrier.wait)

    def attend_briefly(self, worker, step):
        barrier = self.barriers[bool(step.dwell)]
        self.meet(barrier, functools.partial(barrier.wait, step.timeout))

    def attend_until_passed(self, worker, step):
        barrier = self.barriers[0]
        while self.board.order != END and not self.meet(barrier, barrier.wait):
            pass

    def disturb(self, worker, step):
        worker.seat.begin(RELEASING)
        barrier = self.barriers[step.timeout > 0.001]
        barrier.abort() if step.dwell else barrier.reset()

    def skip(self, worker, step):
        self.meet(self.barriers[0], int)

    def deny(self, worker, step):
        self.meet(self.barriers[0], self.barriers[0].wait, lambda _: BROKE)

    def send_home(self):
        for barrier in self.barriers:
            barrier.abort()

    def check_end(self):
        for barrier in self.barriers:
            barrier.reset()
            if barrier.broken or barrier.n_waiting or barrier.holders() or barrier.waiters():
                self.worker.seat.report("leak", f"{barrier} is not empty and whole after a reset")
