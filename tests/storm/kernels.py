"""Kill Numba, Cython and Python loops that share a table: `python -m storm.kernels --help`."""

import argparse
import collections
import concurrent.futures
import gc
import math
import os
import signal
import sys
import tempfile
import time
import traceback
import uuid
import warnings
from random import Random

import numba
import numpy

import lwshm

from . import kernel_loops
from .kernel_loops import BALANCE, LOOPS, MISCOUNTED, STAMPS, TORN, WIDTH, WRITERS
from .ledger import ViolationError, check, counters, doom, hasten
from .nursery import POLL, between
from .stage import STALL
from .system import die_with
from helpers.extensions import extension

ROWS = 6  # more than a lane has room for at first
SPANS = (1, 1, 1, 1, 2, 2, 3, ROWS)  # rows in a step
STEPS = 4096
# By their first writers. The reader is never killed, so that a hang shows.
FORMS = {"nogil": 0, "prange": 1, "cython": 3, "python": 4, "reader": 5}
PACE = 15  # lives must overlap, and a process with Numba in it is slow to fork
READER_REST = 0.05  # or it would make most of the repairs
PARTIAL, RAISED = 3, 4
FAULTS = {
    TORN: "torn row",
    MISCOUNTED: "wrong count",
    PARTIAL: "partial transaction",
    RAISED: "error",
}


def shared(*shape):
    return numpy.asarray(counters(math.prod(shape))).reshape(shape)


class Storm:
    def __init__(self, mode, segment, folder, seed, sabotage):
        self.mode, self.random, self.is_locked = mode, Random(seed), not sabotage
        self.table = numpy.asarray(numpy.memmap(f"{folder}/table", "i8", "w+", shape=(ROWS, WIDTH)))
        self.book, self.faults = shared(WRITERS, ROWS), shared(WRITERS)
        self.repairs, self.reads = shared(WRITERS), shared(1)
        self.writer = FORMS["reader"]  # this process's
        if mode == "records":
            self.rows = segment.records(self.table)
        else:
            self.rows = getattr(segment, mode)("rows", ROWS, on_owner_death=self.repair)
        self.steps = numpy.array([self.draw_step() for _ in range(STEPS)])
        self.forms, self.totals = {}, collections.Counter()  # the first is by pid
        self.loops = self.compile()

    def draw_step(self):
        span = self.random.choice(SPANS)
        first = self.random.randint(0, ROWS - span)
        return first, first + span, int(self.random.random() < 0.8)

    def compile(self):
        """Once, before any fork."""
        options = self.mode == "records", self.mode == "rwlocks"
        loops = {"python": LOOPS[self.mode]}
        loops["nogil"], loops["prange"] = kernel_loops.compiled(loops["python"])
        with concurrent.futures.ThreadPoolExecutor() as pool:
            building = pool.submit(extension, "cython_loops")
            for loop in loops.values():
                self.call(loop, self.steps[:0])
        cython = building.result().storm
        return loops | {"cython": lambda *arguments: cython(*arguments, *options)}

    def call(self, loop, steps):
        loop(self.rows, self.is_locked, self.table, self.book, self.faults, steps, self.writer)

    # ---- In the workers

    def repair(self, lock):
        """An update counts from its first store, so this finishes it."""
        self.table[lock.index, STAMPS:] = kernel_loops.total_of(self.table, lock.index)
        self.repairs[self.writer] += 1

    def work(self, form, random):
        doom(PACE)
        self.call(self.loops[form], self.steps[:2])
        hasten(PACE)
        while True:
            length = int(between(random, 2, 20 if form == "python" else STEPS))
            self.call(self.loops[form], self.steps[random.randint(0, STEPS - length) :][:length])

    def read_for_ever(self):
        while True:
            self.faults[self.writer] = self.faults[self.writer] or self.fault_in_all(None)
            self.reads[0] += 1
            time.sleep(READER_REST)

    def fault_in_all(self, timeout):
        options = {"write": False} if self.mode == "rwlocks" else {}
        hold = self.rows.read if self.mode == "records" else self.rows.hold
        with hold(range(ROWS), timeout=timeout, **options):
            table = self.table.copy()
        if (table[:, :WRITERS].sum(axis=1) != table[:, STAMPS:].T).any():
            return TORN
        return PARTIAL if self.mode == "records" and table[:, BALANCE].sum() else 0

    # ---- In the parent

    def start(self, form):
        parent, random = os.getpid(), Random(self.random.random())
        if pid := os.fork():
            self.forms[pid] = form
            return
        try:
            self.writer = FORMS[form]
            die_with(parent)
            warnings.simplefilter("error", RuntimeWarning)
            self.read_for_ever() if form == "reader" else self.work(form, random)
        except BaseException:
            self.faults[self.writer] = RAISED  # first, since its timer still runs
            traceback.print_exc()
        finally:
            os._exit(1)

    def bury(self, pid, status):
        form, code = self.forms.pop(pid), os.waitstatus_to_exitcode(status)
        self.check_faults()
        check(code == -signal.SIGKILL, f"error: the {form} process ended with {code}")
        return form

    def check_faults(self):
        for form in FORMS:
            fault = self.faults[writers_of(form)].max()
            check(not fault, f"{FAULTS.get(fault)}: the {form} process met it, with {self.mode}")

    def run(self, goal, seconds, stall):
        deadline, reads, since = time.monotonic() + seconds, 0, time.monotonic()
        try:
            for form in FORMS:
                self.start(form)
            while not self.has_reached(goal) and time.monotonic() < deadline:
                signal.sigtimedwait([signal.SIGCHLD], POLL)
                self.replace_the_dead()
                if reads != (reads := self.reads[0]):
                    since = time.monotonic()
                check(time.monotonic() - since < stall, "no progress: the reader has hung")
        finally:
            for pid in self.forms:
                os.kill(pid, signal.SIGKILL)
            statuses = [(pid, os.waitpid(pid, 0)[1]) for pid in self.forms]
        for pid, status in statuses:
            self.bury(pid, status)
        return self.take_stock(stall)

    def has_reached(self, goal):
        """On a busy machine, a form may die many times before its first update."""
        has_all_worked = all(self.book[FORMS[form]].max() > 1 for form in self.loops)
        return self.totals["kills"] >= goal and has_all_worked and self.reads[0]

    def replace_the_dead(self):
        for pid in list(self.forms):
            has_ended, status = os.waitpid(pid, os.WNOHANG)
            if has_ended:
                form = self.bury(pid, status)
                is_cut = (self.book[writers_of(form)] & 1).any()
                self.totals.update({"kills": 1, f"kills in mid-update, {form}": int(is_cut)})
                self.start(form)

    def take_stock(self, stall):
        try:
            self.faults[self.writer] = self.fault_in_all(stall)
        except lwshm.LockTimeoutError:
            raise ViolationError("no progress: a dead process's lock cannot be had") from None
        self.check_faults()
        for writer in range(WRITERS):
            for row in range(ROWS):
                fault = kernel_loops.fault_in(self.table, self.book, writer, row)
                check(not fault, f"{FAULTS.get(fault)}: writer {writer}, row {row}, at the end")
        for form, writer in FORMS.items():
            self.totals[f"updates, {form}"] = self.table[:, writers_of(form)].sum()
            self.totals[f"repairs, {form}"] = self.repairs[writer]
        self.totals["reads"] = self.reads[0]
        return self.totals


def writers_of(form):
    return slice(FORMS[form], FORMS[form] + 1 + (form == "prange"))


def run(mode, seed, goal, seconds, sabotage, stall):
    """The totals. It raises at the first violation."""
    segment = lwshm.Segment(f"storm-{uuid.uuid4().hex}")
    segment.unlink()  # the workers inherit it
    with tempfile.TemporaryDirectory(prefix="storm-") as folder:
        storm = Storm(mode, segment, folder, seed, sabotage)
        gc.freeze()
        return storm.run(goal, seconds, stall)


def command():
    parser = argparse.ArgumentParser(prog="python -m storm.kernels", description=__doc__)
    parser.add_argument("--modes", choices=LOOPS, nargs="+", default=list(LOOPS), help="in turn")
    parser.add_argument("--goal", type=int, help="end each mode after this many kills")
    parser.add_argument("--seconds", type=float, help="for all modes; 60 if there is no goal")
    parser.add_argument("--seed", type=int, default=Random().randrange(10**6))
    parser.add_argument("--stall", type=float, default=STALL, help="seconds that count as a hang")
    parser.add_argument("--sabotage", action="store_true", help="writers take no locks")
    options = vars(parser.parse_args())
    if not lwshm.compiled:
        return "kernels need the compiled build"
    modes = options.pop("modes")
    options["seconds"] = (options["seconds"] or (math.inf if options["goal"] else 60)) / len(modes)
    options["goal"] = options["goal"] or math.inf
    # Of Numba's thread pools, only this one works after a fork.
    os.environ.update(NUMBA_THREADING_LAYER="workqueue", NUMBA_NUM_THREADS="2")
    numba.config.reload_config()
    warnings.filterwarnings("ignore", ".*multi-threaded, use of fork")  # they are NumPy's, and idle
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
    print(f"lwshm storm of kernels: seed {options['seed']}", flush=True)
    for mode in modes:
        try:
            totals = run(mode, **options)
        except ViolationError as violation:
            return f"FAILED: {violation}"
        rows = [f"{count:>12,} {mode}: {name}" for name, count in sorted(totals.items()) if count]
        print(*rows, sep="\n", flush=True)
    print("no violation")
    return 0


if __name__ == "__main__":
    sys.exit(command())
