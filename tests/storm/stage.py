"""The driver's side of any storm: its segment, its processes, its watchdog and its last checks."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import lwshm

from .board import COUNTS, END, NOT_BEGUN, PHASES, REACTIONS, VIOLATIONS, Board
from .kinds import LOCKS
from .worker import Worker

BUILDS = {
    "compiled": ("compiled", "compiled"),
    "portable": ("portable", "portable"),
    "mixed": ("compiled", "portable"),
}
STALL = 20  # seconds without progress that count as a hang
TICK = 0.02
SPARE_SLOTS = 2  # few, so that slots are used again at once


@dataclass(frozen=True)
class Outcome:
    counts: dict
    reports: list  # the first violation that each seat saw
    seconds: float

    @property
    def kills(self):
        return sum(self.counts[phase] for phase in PHASES[1:])

    @property
    def interrupts(self):
        return sum(self.counts[reaction] for reaction in REACTIONS)

    @property
    def violations(self):
        return {name: self.counts[name] for name in VIOLATIONS if self.counts[name]}


# A free-threaded interpreter must be told to keep the GIL, which the portable build needs.
VARIABLES = {"compiled": {"LWSHM_PURE": "0"}, "portable": {"LWSHM_PURE": "1", "PYTHON_GIL": "1"}}


class Stage:
    def __init__(self, threads, seed, stall):
        self.slots = threads + SPARE_SLOTS
        self.seed = seed
        self.stall = stall
        self.processes = []
        self.watched = {}  # seat: its count of rounds, and when that last changed
        self.started = time.monotonic()

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            directory = stack.enter_context(tempfile.TemporaryDirectory(prefix="lwshm-storm-"))
            self.segment = stack.enter_context(lwshm.Segment(max_waiters=self.slots))
            stack.callback(self.segment.unlink)
            self.board = Board(self.segment, os.path.join(directory, "board"))
            self.seat = self.board.seats[-1]
            for door in self.semaphores():
                door.lock.release(door.permits)
            stack.callback(self.kill_processes)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._cleanup.close()

    def semaphores(self):
        with warnings.catch_warnings():
            doors = Worker(self.board).doors
        return {door.cell: door for door in doors if door.permits}.values()

    def launch(self, role, build, **arguments):
        """Runs `main` of the module `role` in a new interpreter."""
        orders = {
            "role": role,
            "build": build,
            "parent": os.getpid(),
            "segment": self.segment.name,
            "path": self.board.path,
            "seed": f"{self.seed}/{len(self.processes)}",
            "arguments": arguments,
        }
        process = subprocess.Popen(
            [sys.executable, "-m", "storm.launch", json.dumps(orders)],
            cwd=Path(__file__).parent.parent,
            env={**os.environ, **VARIABLES[build]},
            stdin=subprocess.DEVNULL,
            start_new_session=True,  # so that Ctrl-C reaches only the driver
        )
        self.processes.append(process)
        return process

    def watch(self, numbers):
        """From now on, these seats must keep finishing rounds."""
        self.watched = {self.board.seats[n]: (None, time.monotonic()) for n in numbers}

    def tick(self):
        """Lets a moment pass. False once anything has gone wrong."""
        time.sleep(TICK)
        now = time.monotonic()
        for seat, (rounds, since) in self.watched.items():
            if seat.count("rounds") != rounds:
                self.watched[seat] = seat.count("rounds"), now
            elif now - since > (STALL if seat.phase == NOT_BEGUN else self.stall):
                self.report_hang(f"seat {seat.number} has been {PHASES[seat.phase]} too long")
        for process in self.processes:
            if process.poll():
                self.seat.report("error", f"an interpreter ended with {process.returncode}")
        return self.is_sound()

    def is_sound(self):
        return not self.board.total(*VIOLATIONS)

    def report_hang(self, what):
        words = " ".join(f"{cell.fields[0]:08x}" for cell in self.board.cells[:LOCKS])
        locks = repr(self.segment.snapshot())[:1200]
        self.seat.report("no progress", f"{what}. The words are {words}. {locks}")

    def finish(self, send_home=lambda: None, check_end=lambda: None):
        self.watch([])
        self.board.order = END
        deadline = time.monotonic() + self.stall
        while self.tick() and any(process.poll() is None for process in self.processes):
            send_home()
            if time.monotonic() > deadline:
                self.report_hang("the last acquires never returned")
        seconds = time.monotonic() - self.started
        self.kill_processes()
        for check in (check_end, self.check_locks, self.check_slots):
            if self.is_sound():
                check()
        reports = [report for seat in self.board.seats if (report := seat.first_report())]
        return Outcome({name: self.board.total(name) for name in COUNTS}, reports, seconds)

    def kill_processes(self):
        for process in self.processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()

    def check_locks(self):
        with warnings.catch_warnings():
            worker = Worker(self.board)
            worker.sit(self.seat)
            for door in worker.doors:
                try:
                    with contextlib.ExitStack() as stack:
                        for _ in range(door.permits or 1):
                            stack.enter_context(door.lock.hold(self.stall))
                        worker.visit(door)
                        if door.method == "monitor":
                            door.lock.wait(0)  # clears the dead out of its queue
                except lwshm.LockTimeoutError:
                    self.report_hang(f"lock {door.cell.number} cannot be had at the end")
                    return
        for door in self.semaphores():  # a permit that was made stays in the word
            for _ in range(door.permits):
                door.lock.acquire(False)
        for cell in self.board.cells[:LOCKS]:
            if cell.fields[0]:
                self.seat.report("leak", f"idle lock {cell.number} reads {cell.fields[0]:#x}")

    def check_slots(self):
        """As many threads as there are slots hold a lock each, all at once."""
        locks = list(self.segment.mutexes("one each", self.slots))
        everyone = threading.Barrier(self.slots, timeout=STALL)

        def hold(lock):
            try:
                with lock:
                    everyone.wait()
            except lwshm.LimitError as error:
                self.seat.report("leak", f"a slot did not come back: {error}")
                everyone.abort()
            except threading.BrokenBarrierError:
                if self.is_sound():
                    self.report_hang("a thread got no slot")

        with ThreadPoolExecutor(self.slots) as pool:
            others = pool.map(hold, locks[1:])
            hold(locks[0])  # this thread has a slot already
            list(others)
