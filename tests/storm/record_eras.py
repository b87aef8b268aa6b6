"""An *era* of the records storm: from one process's `records()` until all its workers are gone."""

import contextlib
import faulthandler
import gc
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from random import Random

import numpy

import lwshm

from . import record_lives
from .ledger import counters
from .nursery import POLL, SLOWNESS, between
from .record_books import BENCH, ELSEWHERE, OPENING, PHASES, ROWS, SEATS
from .record_steps import WEIGHTS, Clerk, Interrupt, View
from .system import die_with

OWN_SEAT = SEATS - BENCH  # of the era's first process, and of the driver
ROLES = {
    "kills": (record_lives.survivor, *[record_lives.mortal] * 3),
    # With a mortal, so that handlers also cut into the undoing of its transactions.
    "interrupts": (record_lives.survivor, record_lives.mortal, *[record_lives.target] * 2),
}
TANGLED_SHARE = 0.2  # of eras, rich in deadlocks. Each one stalls everyone for a tenth of a second
MORTAL_REST = {"kills": 0, "interrupts": 0.01 * SLOWNESS}


def start(notes, seat, function, *arguments):
    """In a forked process, which reports any exception or warning."""
    parent = os.getpid()
    notes.phases[seat] = ELSEWHERE
    if pid := os.fork():
        return pid
    try:
        die_with(parent)
        listen(notes, seat)
        function(*arguments)
        os._exit(0)
    except BaseException:
        with contextlib.suppress(OSError):  # if it has no such timer
            record_lives.killer.start(0)  # or it would be killed before it had reported
        notes.report(f"error: {traceback.format_exc()}")
    finally:
        os._exit(1)


def listen(notes, seat):
    def on_lost(lost):
        if lost.exc_type is Interrupt:
            notes.add(seat, "interrupts lost in a finalizer")
        else:
            notes.report(f"error: {''.join(traceback.format_exception(lost.exc_value))}")

    sys.unraisablehook = threading.excepthook = on_lost
    warnings.showwarning = lambda message, *_: notes.report(f"warning: {message!r}")
    warnings.simplefilter("always", RuntimeWarning)


def bury(notes, seat, status, is_mortal):
    code = os.waitstatus_to_exitcode(status)
    if code == -signal.SIGKILL and is_mortal:
        notes.add(seat, "kills")
        notes.add(seat, f"kills {PHASES[notes.phases[seat]]}")
    elif code:
        notes.fail(f"error: the process in seat {seat} ended with {code}")


def doomed_opener(book, name, seat, random):
    """After a crash, it is killed in about the time that `records()` takes."""
    segment, length = lwshm.Segment(name), book.length()
    record_lives.killer.create()
    book.notes.phases[seat] = OPENING
    record_lives.killer.start(between(random, 0.000_5, 0.006 * SLOWNESS))
    View(book, segment, random.choice((length, random.randint(SEATS, length))), True)


class Era:
    """It lives in a process of its own, so that the driver keeps no segment and no log open."""

    def __init__(self, book, name, mode, random, sabotage, stall):
        self.book, self.notes, self.mode, self.random = book, book.notes, mode, random
        self.sabotage, self.stall = sabotage, stall
        self.segment = lwshm.Segment(name)
        self.view = View(book, self.segment, book.length(), random.random() < 0.5)
        if fault := self.view.fault_in(range(self.view.count)):
            self.notes.fail(f"not undone by records(): {fault}")
        self.mutexes = self.segment.mutexes("mutexes", ROWS, on_owner_death=lambda _: None)
        self.rwlocks = self.segment.rwlocks("rwlocks", ROWS, on_owner_death=lambda _: None)
        self.marks = numpy.asarray(counters(2 * ROWS)).reshape(2, ROWS)
        self.thread_seats = ()
        self.is_tangled = random.random() < TANGLED_SHARE
        self.children = {}  # by pid: its seat and role
        self.vacant = [(0, BENCH * n, role) for n, role in enumerate(ROLES[mode])]  # from when

    def run(self, goal, deadline, crashes):
        faulthandler.register(signal.SIGUSR1, file=sys.__stderr__)
        self.notes.is_ending[0] = False
        self.warm_up()
        gc.freeze()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
        try:
            self.storm(goal, deadline)
            if not crashes:
                self.notes.is_ending[0] = True
                self.until(lambda: not self.children, "a worker has not ended")
        finally:
            self.kill_all()
        self.book.check_log()
        if crashes:
            os.kill(os.getpid(), signal.SIGKILL)
        self.take_stock()

    def warm_up(self):
        """Or each child would spend its short life filling the interpreter's caches."""
        clerk = Clerk(self, OWN_SEAT, self.random)
        for step in WEIGHTS:
            clerk.perform(step)

    def storm(self, goal, deadline):
        notes = self.notes
        while notes.total(self.mode) < goal and time.monotonic() < deadline:
            self.await_progress("rounds of the survivor")
            self.await_progress(self.mode)

    def await_progress(self, name):
        before = self.notes.total(name)
        self.until(lambda: self.notes.total(name) > before, f"there are no more {name}")

    def until(self, is_done, complaint):
        deadline = time.monotonic() + self.stall
        while not is_done():
            if violation := self.notes.violation():
                self.notes.fail(violation)
            if time.monotonic() > deadline:
                self.report_hang(complaint)
            self.fill_seats()
            signal.sigtimedwait([signal.SIGCHLD], POLL)
            self.reap()

    def report_hang(self, complaint):
        for pid in self.children:
            os.kill(pid, signal.SIGUSR1)  # for its tracebacks
        busy = [lock for lock in self.segment.snapshot().locks if lock.waiters or lock.patient]
        self.notes.fail(f"no progress: {complaint}. Awaited: {busy}")

    def fill_seats(self):
        now = time.monotonic()
        for vacancy in [] if self.notes.is_ending[0] else self.vacant[:]:
            when, seat, role = vacancy
            if when <= now:
                random = Random(self.random.getrandbits(32))
                self.children[start(self.notes, seat, role, self, seat, random)] = seat, role
                self.vacant.remove(vacancy)

    def reap(self):
        while self.children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            seat, role = self.children.pop(ended[0])
            bury(self.notes, seat, ended[1], role is record_lives.mortal)
            self.vacant.append((time.monotonic() + MORTAL_REST[self.mode], seat, role))

    def kill_all(self):
        for number in (signal.SIGSTOP, signal.SIGKILL):  # so that none repairs another's death
            for pid in self.children:
                os.kill(pid, number)
        for pid, (seat, _) in self.children.items():
            bury(self.notes, seat, os.waitpid(pid, 0)[1], True)

    def take_stock(self):
        """With everyone else gone, every lock can be had."""
        view = self.view
        everything = range(self.book.length())
        if view.count < len(everything):
            view = View(self.book, self.segment, len(everything), True)
        with view.records.transaction(everything, timeout=self.stall):
            view.check(everything)
        for rows in (self.mutexes, self.rwlocks):
            with rows.hold(range(ROWS), timeout=self.stall):
                pass
        self.segment.close()  # raises if a hold was leaked
