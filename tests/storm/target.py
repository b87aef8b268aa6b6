"""The process whose locking is interrupted by its own signal handlers."""

import asyncio
import contextlib
import functools
import os
import signal
import sys
import threading
import traceback
import types

import lwshm

from . import forms, worker
from .board import ACQUIRING, END, REACTIONS
from .kinds import LOCKS
from .nursery import between
from .worker import Worker

MOST_SHOTS = 3  # in one round; the later ones land in the earlier one's handler, or its undoing
SEATS = 1 + MOST_SHOTS  # each level of handlers is a holder of its own
DELAY = (0.000_005, 0.000_3) if lwshm.compiled else (0.000_02, 0.001)
CONTROL_ROUNDS = 1000
RAISE, TAKE_ANOTHER, TAKE_THE_SAME = REACTIONS


class Interrupt(BaseException):
    pass


class Target:
    def __init__(self, board, random, seats):
        self.random = random
        self.workers = [Worker(board) for _ in seats]
        for level, number in zip(self.workers, seats, strict=True):
            level.sit(board.seats[number])
        self.seat = self.workers[0].seat
        doors = [
            door for door in self.workers[0].doors if door.has_callback and door.method != "monitor"
        ]
        # A handler's lock comes last in the order, so that waiting for it cannot deadlock.
        self.spares = [door for door in doors if door.cell.number == LOCKS - 1]
        self.doors = [door for door in doors if door not in self.spares]
        self.door = self.spare = None
        self.shots = []  # what the handlers of this round have yet to do
        self.landed = []
        self.found_queued = 0
        self.loop = asyncio.new_event_loop()
        signal.signal(signal.SIGALRM, self.handle)

    def arm(self):
        signal.setitimer(signal.ITIMER_REAL, between(self.random, *DELAY))

    def handle(self, number, frame):
        if not self.shots:
            return
        stack = [frame.f_code for frame, _ in traceback.walk_stack(frame)]
        if self.repeat.__code__ not in stack:
            self.arm()
            return
        reaction = self.shots[-1]
        if reaction == RAISE and any(code.co_filename == worker.__file__ for code in stack):
            self.arm()  # the checks themselves must run to their end
            return
        self.landed.append(self.shots.pop())
        if self.door.cell and os.getpid() in [party.pid for party in self.door.lock.waiters()]:
            self.found_queued += 1
        if self.shots:
            self.arm()
        if reaction == RAISE:
            raise Interrupt
        level = self.workers[1 + stack.count(self.handle.__code__)]
        if reaction == TAKE_ANOTHER:
            with contextlib.suppress(lwshm.DeadlockError), self.spare.lock:
                level.visit(self.spare)
        elif self.door.recursive:
            self.reenter(level)
        else:
            # The thread may have the last permit, but a semaphore never refuses a handler outright.
            refusals = () if self.door.permits else (lwshm.DeadlockError,)
            with (
                contextlib.suppress(lwshm.LockTimeoutError, *refusals),
                self.door.lock.hold(timeout=self.random.choice((0, 0.001))),
            ):
                level.visit(self.door)

    def reenter(self, level):
        # Inside a handler that wants the spare, to wait for good would be against the order.
        timeout = 0.001 if TAKE_ANOTHER in self.landed else None
        # A thread never waits behind its own task.
        refusals = (lwshm.DeadlockError,) if self.loop.is_running() else ()
        with contextlib.suppress(lwshm.LockTimeoutError, *refusals), self.door.lock.hold(timeout):
            level.seat.add("reentries")
            if level.mark_for(self.door) not in self.door.cell.marks:  # or it is rightly nested
                level.visit(self.door)

    def repeat(self, form, body):
        turns = 0
        while self.shots:
            form(self.door, body)
            turns += 1
            if not turns % 1000:
                # CPython 3.12 can overlook a signal that comes just as a handler ends, until
                # something asks for pending ones, as this does. A free lock never asks.
                signal.pthread_sigmask(signal.SIG_BLOCK, ())

    def interrupt(self, form, body, shots):
        self.shots, self.landed = shots, []
        try:
            self.arm()
            self.repeat(form, body)
        except Interrupt:
            pass
        finally:
            self.shots = []
            signal.setitimer(signal.ITIMER_REAL, 0)

    async def interrupt_a_task(self, form, body):
        """With no exception, which could leak any `async with`: an await lies within each end."""
        self.interrupt(form, body, [shot for shot in self.draw_shots() if shot != RAISE])

    def run_control(self):
        """Whether this interpreter lets an exception leak even a `threading.Lock`."""
        for _ in range(CONTROL_ROUNDS):
            self.door = types.SimpleNamespace(lock=threading.Lock(), cell=None)
            self.interrupt(forms.with_lock, int, [RAISE])
            self.seat.add("control leaks", self.door.lock.locked())
        return bool(self.seat.count("control leaks"))

    def draw_shots(self):
        count = self.random.randint(1, MOST_SHOTS)
        shots = self.random.choices(REACTIONS, (4, 1, 1), k=count)
        # A second exception can cut the portable build's undoing before it begins. In CPython 3.10
        # it can skip any `__exit__`, and leaks a `threading.Lock` too.
        if not lwshm.compiled or sys.version_info < (3, 11):
            while shots.count(RAISE) > 1:
                shots.remove(RAISE)
        return shots

    def run_round(self, may_leak, sabotage):
        random = self.random
        self.door, self.spare = random.choice(self.doors), random.choice(self.spares)
        form = with_bare_calls if sabotage else random.choice(forms.FORMS)
        body = random.choice((int, functools.partial(self.workers[0].visit, self.door)))
        self.seat.begin(ACQUIRING)
        if form is forms.in_task:
            self.loop.run_until_complete(self.interrupt_a_task(form, body))
        else:
            self.interrupt(form, body, self.draw_shots())
        for door in (*self.door.row, self.spare):
            if may_leak:
                self.release_cut_holds(door.lock)
            for party in (*door.lock.holders(), *door.lock.waiters()):
                if party.pid == os.getpid():
                    self.seat.report("leak", f"{form.__name__} {self.landed} left {party}")
        for reaction in self.landed:
            self.seat.add(reaction)
        self.seat.add("queued", self.found_queued)
        self.found_queued = 0
        self.seat.add("rounds")
        return len(self.landed)

    def release_cut_holds(self, lock):
        with contextlib.suppress(lwshm.NotOwnerError):
            while True:
                lock.release()
                self.seat.add("cut holds")


def with_bare_calls(door, body):
    """Sabotage: this leaks with any lock."""
    door.lock.acquire()
    body()
    door.lock.release()


def main(board, random, seats, interrupts, contended, sabotage):
    target = Target(board, random, seats)
    # On 3.14 a `threading.Lock` leaks, and lwshm must not.
    has_control = sys.version_info[:2] != (3, 14)
    may_leak = not sabotage and (not lwshm.compiled or (has_control and target.run_control()))
    notices = board.total("notices")
    while interrupts > 0 and board.order != END and not target.seat.count("leak"):
        try:
            landed = target.run_round(may_leak, sabotage)
        except Exception:
            target.seat.report("error", f"after {target.landed}: {traceback.format_exc()}")
            raise
        interrupts -= landed
        target.seat.add("contended", landed * contended)
    if not may_leak and board.total("notices") > notices:
        target.seat.report("leak", "nobody died, yet a lock had to be recovered")
    if target.seat.count("leak"):
        os._exit(0)  # it has been reported, and closing would only complain again
    for door in target.doors + target.spares:  # leaves no cut step for the next target to meet
        with door.lock:
            pass
