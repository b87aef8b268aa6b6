"""Kill or interrupt the users of transactions and batches: `python -m storm.records --help`."""

import argparse
import contextlib
import importlib
import math
import os
import signal
import sys
import tempfile
import time
import uuid
from random import Random

import lwshm
from lwshm._memory import directories

from . import display
from .ledger import ViolationError
from .nursery import POLL, between
from .record_books import BENCH, Book, Notes, Pages
from .record_eras import OWN_SEAT, ROLES, Era, bury, doomed_opener, start
from .record_steps import SABOTAGES
from .stage import STALL

WIDTHS = (3, 8, 8, 8, 21)  # words in a record
ERAS = {"kills": (10, 2000), "interrupts": (100, 10_000)}
CRASH_SHARE = 0.8  # of eras
LOSS_SHARE = 0.8  # of crashes, in which the segment is lost too
NEW_BOOK_SHARE = 0.25  # of eras. A file soon reaches its full length


class Storm:
    def __init__(self, mode, seed, sabotage, stall, show, folder):
        self.mode, self.sabotage, self.stall, self.show = mode, sabotage, stall, show
        self.random, self.notes = Random(seed), Notes()
        self.name, self.path = f"storm-{uuid.uuid4().hex}", f"{folder}/data"
        self.book = self.new_book()

    def new_book(self):
        return Book(self.notes, self.path, self.random.choice(WIDTHS))

    def run(self, goal, deadline, era):
        notes, random = self.notes, self.random
        try:
            while (done := notes.total(self.mode)) < goal and time.monotonic() < deadline:
                crashes = random.random() < CRASH_SHARE
                self.run_era(min(goal, done + between(random, *era)), deadline, crashes)
                if crashes:
                    self.follow_crash()
                if random.random() < NEW_BOOK_SHARE:
                    self.run_era(0, 0, False)
                    self.book.remove()
                    self.book = self.new_book()
            self.run_era(0, 0, False)
        finally:
            self.lose_segment()
            os.close(self.book.file)
        return notes.totals()

    def run_era(self, goal, deadline, crashes):
        """With no goal, it only checks what the last one left."""
        options = self.mode, Random(self.random.random()), self.sabotage, self.stall

        def life():
            Era(self.book, self.name, *options).run(goal, deadline, crashes)

        [status] = self.wait_for([start(self.notes, OWN_SEAT, life)])
        bury(self.notes, OWN_SEAT, status, crashes)

    def follow_crash(self):
        notes, book, random = self.notes, self.book, self.random
        pages = Pages(book, book.length())
        notes.add(OWN_SEAT, "crashes")
        is_broken = bool(pages.fault_in(range(pages.count)))
        notes.add(OWN_SEAT, "crashes that left broken data", is_broken)
        is_lost = random.random() < LOSS_SHARE
        if is_lost:
            self.lose_segment()
            notes.add(OWN_SEAT, "crashes that lost the segment")
        if self.sabotage == "delete-log":
            book.log_path.unlink()
        for _ in range(random.choice((0, 0, 1, 2, 4))):
            seats = [BENCH * n for n in range(random.randint(1, 2))]
            pids = [
                start(notes, seat, doomed_opener, book, self.name, seat, Random(random.random()))
                for seat in seats
            ]
            for seat, status in zip(seats, self.wait_for(pids), strict=True):
                bury(notes, seat, status, True)
            if is_lost and random.random() < 0.5:
                self.lose_segment()

    def wait_for(self, pids):
        """Their statuses. An era reports its workers' hangs, and this reports the era's own."""
        try:
            for pid in pids:
                self.watch(pid)
        finally:
            for pid in pids:
                os.kill(pid, signal.SIGKILL)  # its workers die with it
            statuses = [os.waitpid(pid, 0)[1] for pid in pids]
        if violation := self.notes.violation():
            raise ViolationError(violation)
        return statuses

    def watch(self, pid):
        done, since = None, 0
        while not os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            if done != (done := self.notes.total(self.mode)):
                since = time.monotonic()
            if time.monotonic() - since > 3 * self.stall:
                self.notes.fail("no progress: an era has hung in opening or in taking stock")
            if self.show:
                self.show(done)
            time.sleep(POLL)

    def lose_segment(self):
        with contextlib.suppress(FileNotFoundError):
            os.unlink(directories.path_of(self.name))


def run(
    mode, seed, goal=math.inf, seconds=math.inf, era=None, sabotage=None, stall=STALL, show=None
):
    """The totals. It raises at the first violation."""
    importlib.import_module("lwshm.records.opening")  # or each opener would die importing it
    with tempfile.TemporaryDirectory(prefix="storm-") as folder:
        storm = Storm(mode, seed, sabotage, stall, show, folder)
        return storm.run(goal, time.monotonic() + seconds, era or ERAS[mode])


def command():
    parser = argparse.ArgumentParser(prog="python -m storm.records", description=__doc__)
    parser.add_argument("mode", choices=ROLES, nargs="?", default="kills")
    parser.add_argument("--goal", type=int, help="end after this many kills, or interrupts")
    parser.add_argument("--seconds", type=float, help="end after this long; 60 if there is no goal")
    parser.add_argument(
        "--era",
        type=int,
        nargs=2,
        metavar=("LEAST", "MOST"),
        help="kills, or interrupts, until every process is ended and the log is opened anew",
    )
    parser.add_argument("--seed", type=int, default=Random().randrange(10**6))
    parser.add_argument("--stall", type=float, default=STALL, help="seconds that count as a hang")
    parser.add_argument("--sabotage", choices=SABOTAGES, help="to see that the storm can fail")
    arguments = parser.parse_args()
    arguments.seconds = arguments.seconds or (math.inf if arguments.goal else 60)
    arguments.goal = arguments.goal or math.inf
    build = "compiled" if lwshm.compiled else "portable"
    print(f"lwshm storm of records: {arguments.mode}, {build}, seed {arguments.seed}", flush=True)
    started = time.monotonic()
    try:
        with display.progress(arguments.mode, arguments.goal, arguments.seconds) as show:
            totals = run(**vars(arguments), show=show)
    except ViolationError as violation:
        return f"FAILED: {violation}"
    seconds = time.monotonic() - started
    totals["seconds"] = round(seconds)
    totals[f"{arguments.mode} per second"] = round(totals[arguments.mode] / seconds)
    rows = [f"{count:>12,} {name}" for name, count in totals.items() if count]
    print(*rows, "no violation", sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(command())
