"""One round of killing a parent under each start method. None of its descendants may stay.

The parent leads a session, by which they are found.
"""

import collections
import contextlib
import ctypes
import os
import signal
import tempfile
import time
import traceback

import psutil

from lwshm import sync

from .ledger import check, counters
from .nursery import between
from .stage import STALL
from .system import Timer, die_with, is_alive

METHODS = ["fork", "spawn", "forkserver"]
DELAYS = (0.000_1, 0.3)  # seconds from the start of a step to the kill
SETTLED_SHARE = 0.25  # of kills, which wait until every descendant is at work
TIME_TO_END = STALL / 2  # one that was just spawned has an interpreter to start first
SABOTAGED_TIME_TO_END = 0.3


class Round:
    def __init__(self, random, sabotage=False):
        self.random, self.sabotage = random, sabotage

    def run(self):
        totals = collections.Counter(kills=0)
        for method in METHODS:
            with tempfile.TemporaryDirectory() as folder:  # for the sockets that the dead leave
                totals.update(["kills", Family(method, folder, self.random, self.sabotage).run()])
        return totals


class Family:
    def __init__(self, method, folder, random, sabotage):
        self.method, self.folder, self.sabotage = method, folder, sabotage
        steps = [self.pool, self.executor, self.manager, self.plain, self.stuck, self.nested]
        self.steps = random.sample(steps, len(steps))
        self.is_settled = sabotage or random.random() < SETTLED_SHARE
        self.last_step = None if self.is_settled else random.choice(steps)
        self.delay = between(random, *DELAYS)
        self.has_started_all = counters(1)
        self.log = os.path.join(folder, "stderr")

    # ---- In the driver

    def run(self):
        driver = os.getpid()
        if not (parent := os.fork()):
            self.be_parent(driver)
        try:
            code = os.waitstatus_to_exitcode(os.waitpid(parent, 0)[1])
            with open(self.log) as log:
                check(code == -signal.SIGKILL, f"the parent ended with {code}:\n{log.read()}")
            self.await_end_of(parent)
        finally:
            while left := members_of(parent):
                for pid in left:
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)
        return "with all started" if self.has_started_all[0] else "while starting them"

    def await_end_of(self, session):
        deadline = time.monotonic() + (SABOTAGED_TIME_TO_END if self.sabotage else TIME_TO_END)
        # Twice, since one may fork and end while the list is being read.
        while left := members_of(session) or members_of(session):
            check(time.monotonic() < deadline, f"{left} outlived their parent, by {self.method}")
            time.sleep(0.005)

    # ---- In the parent

    def be_parent(self, driver):
        try:
            os.setsid()
            die_with(driver)
            # A child that was cut off in mid-start may say so.
            os.dup2(os.open(self.log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
            tempfile.tempdir = os.environ["TMPDIR"] = self.folder
            self.start_all()
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    def start_all(self):
        self.context = sync.get_context(self.method, die_with_parent=not self.sabotage)
        timer, kept = Timer(signal.SIGKILL), []
        timer.create()
        for number, step in enumerate(self.steps):
            if step == self.last_step:
                timer.start(self.delay)
            kept.append(step(os.path.join(self.folder, f"at-work-{number}")))
        self.has_started_all[0] = 1
        if self.is_settled:
            while sum(name.startswith("at-work") for name in os.listdir(self.folder)) < len(kept):
                time.sleep(0.005)
            timer.start(self.delay / 10)
        signal.pause()

    def pool(self, sign):
        """One worker is busy, and the other is for ever being replaced by the pool's thread."""
        pool = self.context.Pool(2, maxtasksperchild=1)
        pool.apply_async(keep_busy, (sign,))
        pool.map_async(abs, range(1000), 1)
        return pool

    def executor(self, sign):
        executor = sync.ProcessPoolExecutor(1, self.context)
        executor.submit(keep_busy, sign)
        return executor

    def manager(self, sign):
        manager = self.context.Manager()
        pool = manager.Pool(1)
        return manager, pool, pool.apply_async(keep_busy, (sign,))

    def plain(self, sign):
        return start(self.context, keep_busy, sign)

    def stuck(self, sign):
        return start(self.context, keep_the_gil, sign)

    def nested(self, sign):
        return start(self.context, have_a_child, self.method, sign)


def start(context, target, *arguments):
    process = context.Process(target=target, args=arguments)
    process.start()
    return process


def keep_busy(sign):
    os.mkdir(sign)
    while True:
        time.sleep(0.01)


def keep_the_gil(sign):
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    os.mkdir(sign)
    ctypes.PyDLL(None).pause()


def have_a_child(method, sign):
    start(sync.get_context(method, die_with_parent=True), keep_busy, sign).join()


def members_of(session):
    return [pid for pid in psutil.pids() if session_of(pid) == session and is_alive(pid)]


def session_of(pid):
    with contextlib.suppress(ProcessLookupError):
        return os.getsid(pid)
    return None
