"""A process that forks workers of its own build, stops them, kills them and counts their deaths.

The cost of a fork grows with the process, so this imports as little as it can.
"""

import functools
import gc
import itertools
import math
import os
import pickle
import signal
import time
import traceback

import lwshm

from . import actions
from .board import END, NOT_BEGUN, PHASES, RUN
from .plays import STEPS
from .programme import play_named
from .system import Timer, die_with
from .worker import Worker

SLOWNESS = 1 if lwshm.compiled else 6
# Ranges of seconds. A life is counted from the worker's first acquire.
LIFE = (0.000_1 * SLOWNESS, 0.001_5 * SLOWNESS)
AIM = (0.000_005 * SLOWNESS, 0.000_1 * SLOWNESS)  # from the start of a release
STOP = (0.000_05, 0.005)
LONG_STOP = (0.02, 0.06)  # longer than the first in line sleeps between audits
OUTSIDE_SHARE = 0.1  # of the workers, killed by the nursery and not by their own timer
AIMED_SHARE = 0.4  # of the rest; a release is too short to be hit often by chance
STOPPED_SHARE = 0.1
LONG_STOP_SHARE = 0.01
WITNESS_REST = 0.005  # leaves the cores to the mortals
TURN = 0.1  # seconds for which all mortals fight over one kind, so more kinds do not thin them out
POLL = 0.01


def between(random, low, high):
    """As likely in any order of magnitude as in another."""
    return low * (high / low) ** random.random()


class Child:
    def __init__(self, seat):
        self.seat = seat
        self.signals = []  # (when, number), for the nursery to send
        self.killed_from_outside = False


class Nursery:
    def __init__(self, board, random, play="locks", props=None):
        self.board = board
        self.random = random
        self.pid = os.getpid()
        self.play = play_named(play)(board, Worker(board), random, props)
        self.worker = self.play.worker  # a play may bring its own
        self.steps_by_kind = self.play.steps_by_kind()
        self.timers = {number: Timer(number) for number in (signal.SIGKILL, signal.SIGSTOP)}
        self.mortals = {}  # by pid
        self.immortals = {}
        self.vacant = []

    def fork(self, seat, life, *arguments):
        seat.begin(NOT_BEGUN)
        pid = os.fork()
        if pid:
            return pid
        try:
            die_with(self.pid)
            self.worker.sit(seat)
            life(*arguments)
            os._exit(0)
        except BaseException:
            seat.report("error", traceback.format_exc())
        finally:
            os._exit(1)

    def fill_seats(self):
        # Back to back, since every page that is written between two forks has to be copied.
        plans = [self.plan_life(seat) for seat in self.vacant]
        pids = [self.fork(child.seat, self.live, *life) for child, life in plans]
        self.mortals.update(zip(pids, (child for child, _ in plans), strict=True))
        self.vacant.clear()

    def plan_life(self, seat):
        random, child = self.random, Child(seat)
        # One that is stopped is killed some time after it resumes.
        number = signal.SIGSTOP if random.random() < STOPPED_SHARE else signal.SIGKILL
        timer, life, aim = self.timers[number], between(random, *LIFE) * self.play.pace, 0
        if random.random() < OUTSIDE_SHARE:
            child.signals.append((time.monotonic() + life, number))
            timer = None
        elif random.random() < AIMED_SHARE:
            life, aim = LIFE[1] * self.play.pace, between(random, *AIM)
        steps = self.steps_by_kind[int(time.monotonic() / TURN) % len(self.steps_by_kind)]
        return child, (steps, random.randrange(STEPS), timer, life, aim)

    def live(self, steps, position, timer, life, aim):
        perform = self.worker.perform
        if position % 8:  # or claiming a slot, with its page faults, would take most of the kills
            self.board.domain.get_waiter()
        self.play.begin_life(steps, position)
        if aim:
            self.worker.before_release = functools.partial(timer.start, aim)
        if timer:
            timer.create()
            timer.start(life)
        while True:
            perform(steps[position])
            position = (position + 1) % STEPS

    def start_immortal(self, seat, steps, rest):
        self.immortals[self.fork(seat, self.endure, steps, rest)] = seat

    def endure(self, steps, rest):
        for step in itertools.cycle(steps):
            if self.board.order == END:
                return
            self.worker.perform(step)
            self.worker.seat.add("rounds")
            if rest:
                time.sleep(rest)

    def warm_up(self, seat):
        """Or each child would spend its short life filling the interpreter's caches."""
        self.worker.sit(seat)
        for step in self.play.warm_up_steps(self.steps_by_kind):
            self.worker.perform(step)

    def run(self):
        gc.disable()
        gc.freeze()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
        while self.board.order != END or self.mortals or self.immortals:
            if self.vacant and self.board.order == RUN:
                self.fill_seats()
            else:
                signal.sigtimedwait([signal.SIGCHLD], self.time_to_next_signal())
            self.send_signals()
            self.reap()

    def time_to_next_signal(self):
        times = [child.signals[0][0] for child in self.mortals.values() if child.signals]
        return max(0, min(POLL, min(times, default=math.inf) - time.monotonic()))

    def send_signals(self):
        now = time.monotonic()
        for pid, child in self.mortals.items():
            if not child.signals or child.signals[0][0] > now:
                continue
            _, number = child.signals.pop(0)
            if child.seat.phase == NOT_BEGUN and number != signal.SIGCONT:
                child.signals.insert(0, (now + between(self.random, *LIFE), number))
                continue
            child.killed_from_outside = number == signal.SIGKILL
            os.kill(pid, number)

    def reap(self):
        while self.mortals or self.immortals:
            pid, status = os.waitpid(-1, os.WNOHANG | os.WUNTRACED)
            if not pid:
                return
            if os.WIFSTOPPED(status):
                if pid in self.mortals:
                    self.plan_resumption(self.mortals[pid])
            elif pid in self.mortals:
                self.bury(self.mortals.pop(pid), os.waitstatus_to_exitcode(status))
            elif (seat := self.immortals.pop(pid)) and status:
                seat.report("error", f"a witness ended with {os.waitstatus_to_exitcode(status)}")

    def plan_resumption(self, child):
        child.seat.add("stops")
        self.play.see_stopped(child.seat)
        length = LONG_STOP if self.random.random() < LONG_STOP_SHARE else STOP
        resume = time.monotonic() + between(self.random, *length)
        kill = resume + between(self.random, *LIFE)
        child.signals = [(resume, signal.SIGCONT), (kill, signal.SIGKILL)]

    def bury(self, child, code):
        seat = child.seat
        if code == -signal.SIGKILL:
            seat.add(PHASES[seat.phase])
            seat.add("outside kills", child.killed_from_outside)
        else:
            seat.report("error", f"a worker ended with {code} while {PHASES[seat.phase]}")
        self.play.bury(seat)
        self.vacant.append(seat)


def main(
    board,
    random,
    mortals=(),
    witnesses=(),
    rivals=(),
    saboteurs=(),
    cores=None,
    play="locks",
    props=None,
):
    """Each role is a list of seat numbers; a saboteur's comes with its name."""
    if cores:
        os.sched_setaffinity(0, cores)
    nursery = Nursery(board, random, play, props and pickle.loads(bytes.fromhex(props)))
    doors = nursery.worker.doors
    for number in witnesses:
        nursery.start_immortal(board.seats[number], nursery.play.witness_steps(), WITNESS_REST)
    for number in rivals:
        steps = actions.draw_steps(random, doors, STEPS, dwells=[actions.NAP])
        nursery.start_immortal(board.seats[number], steps, 0)
    for number, name in saboteurs:
        steps = nursery.play.saboteur_steps(name)
        nursery.start_immortal(board.seats[number], steps, WITNESS_REST / 10)
    nursery.vacant = [board.seats[number] for number in mortals]
    if mortals:
        nursery.warm_up(nursery.vacant[0])
    nursery.run()
