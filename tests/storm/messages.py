"""One round of kills among a queue's producers and consumers, and then the count of every message.

Each process has a *life*: a number, under which it notes what it has done.
"""

import contextlib
import gc
import os
import queue
import resource
import signal
import time
import traceback
import warnings

import psutil

import lwshm
from lwshm import sync
from lwshm.sync._channel import sweeps

from .ledger import check, counters, doom, hasten
from .stage import STALL
from .system import die_with

LIVES = 120  # in a round. One more is for a consumer that outlives the others
AT_ONCE = 4
MESSAGES = 2048  # at most, of one life
SIZES = [[0], [0, 10, 300], [0, 300, 5000, 70_000], [10, 200_000], [0, 10, 300, 1_500_000]]
OVERSIZED = [0, 10, 34_000_000]  # has a ring to itself
STOPPED_SHARE = 0.1
CRAMPED_SHARE = 0.3  # of rounds, whose file has space for only one of their largest messages
BOARD_AND_SLACK = 19 << 16
BORROWER = 3  # one producer in so many overflows into further seats, as a task's copy does
SWEEPER, UNMAPPED = 4, 5  # one life in so many revokes rings, or is too short of addresses to map


@contextlib.contextmanager
def file_limit(length):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (length, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


class Round:
    def __init__(self, random, sabotage=False):
        self.random, self.sabotage = random, sabotage
        self.kind = random.choice(["Queue", "Queue", "JoinableQueue", "SimpleQueue"])
        self.maxsize = 0 if self.kind == "SimpleQueue" else random.choice([0, 1, 3, 50])
        is_oversized = random.random() < 0.005
        self.sizes = OVERSIZED if is_oversized else random.choice(SIZES)
        self.pace = 20 if is_oversized else 1
        self.length = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        if random.random() < CRAMPED_SHARE:
            self.length = BOARD_AND_SLACK + max(self.sizes)
        maker = getattr(sync.get_context("fork"), self.kind)
        sync.Lock()  # so that the segment is there already
        with file_limit(self.length):
            self.queue = maker(self.maxsize) if self.maxsize else maker()
        self.begun, self.sent = counters(LIVES + 1), counters(LIVES + 1)  # of each producer
        self.in_get = counters(LIVES + 1)  # of each consumer: it may have a message not yet noted
        self.deliveries = counters((LIVES + 1) * MESSAGES)
        self.children = {}  # by pid: its life
        self.totals = dict.fromkeys(("kills", "stops", "delivered", "lost with a consumer"), 0)

    def content(self, life, number):
        return bytes([(7 * life + number) % 256]) * self.sizes[(life + number) % len(self.sizes)]

    # ---- In the children

    def produce(self, life):
        self.queue._channel.is_borrowed = life % BORROWER == 0
        for number in range(MESSAGES):
            self.begun[life] = number + 1
            self.queue.put((life, number, self.content(life, number)))
            if self.sabotage and number == 1:
                self.queue.put((life, 0, self.content(life, 0)))
            if self.kind == "SimpleQueue" or not self.queue._feeder.outbox.backlog:
                self.sent[life] = number + 1
            if number == 0:
                hasten(self.pace)
        signal.pause()

    def consume(self, life):
        latest = {}
        while True:
            is_first = not latest
            self.in_get[life] = 1
            self.note(self.get(0.001 if life % 3 == 0 else None), latest)
            self.in_get[life] = 0
            if life % SWEEPER == 1:
                self.sweep()
            if is_first and latest and life != LIVES:
                hasten(self.pace)

    def sweep(self):
        sweeps.sweep(self.queue._channel.board, self.queue._channel.pipe, None)

    def get(self, timeout):
        with contextlib.suppress(queue.Empty):
            return self.queue.get() if self.kind == "SimpleQueue" else self.queue.get(True, timeout)
        return None

    def note(self, message, latest):
        if message is not None:
            life, number, content = message
            check(content == self.content(life, number), f"{life}/{number} came torn")
            check(number > latest.get(life, -1), f"{life}/{number} came out of order")
            latest[life] = number
            self.deliveries[life * MESSAGES + number] += 1
            if self.kind == "JoinableQueue":
                self.queue.task_done()

    def start(self, life, role):
        parent = os.getpid()
        if pid := os.fork():
            self.children[pid] = life
            return pid
        try:
            die_with(parent)
            if life != LIVES:
                doom(self.pace)
            if life % UNMAPPED == 2:
                room = psutil.Process().memory_info().vms + (900 << 20)
                resource.setrlimit(resource.RLIMIT_AS, (room, room))
            with file_limit(self.length):
                role(life)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    # ---- In the driver

    def run(self):
        gc.collect(0)
        try:
            survivor = self.start(LIVES, self.consume) if self.random.random() < 0.5 else 0
            for life in range(LIVES):
                self.start(life, self.produce if self.random.random() < 0.55 else self.consume)
                self.stop_one_for_a_moment()
                while len(self.children) >= AT_ONCE + bool(survivor):
                    self.bury(*os.wait())
            while len(self.children) > bool(survivor):
                self.bury(*os.wait())
            if survivor:
                self.await_empty()
                os.kill(survivor, signal.SIGKILL)
                self.bury(*os.waitpid(survivor, 0))
        finally:
            for pid in self.children:
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
        self.take_stock()
        self.count_messages()
        return self.totals

    def stop_one_for_a_moment(self):
        """No call with a timeout may wait for it."""
        if self.random.random() < STOPPED_SHARE:
            pid = self.random.choice(list(self.children))
            os.kill(pid, signal.SIGSTOP)
            self.totals["stops"] += 1
            if self.kind != "SimpleQueue":
                self.note(self.get(0.001), {})
                check(self.queue.qsize() >= 0, "qsize() is negative")
            os.kill(pid, signal.SIGCONT)

    def bury(self, pid, status):
        life, code = self.children.pop(pid), os.waitstatus_to_exitcode(status)
        check(code == -signal.SIGKILL, f"life {life} ended with status {code}")
        self.totals["kills"] += 1

    def await_empty(self):
        deadline = time.monotonic() + STALL
        while not self.queue.empty():
            check(time.monotonic() < deadline, "a living consumer sleeps through messages")
            time.sleep(0.001)

    def take_stock(self):
        """With everyone else dead."""
        size = None if self.kind == "SimpleQueue" else self.queue.qsize()
        found, latest = 0, {}
        while not self.queue.empty():
            self.note(self.get(None), latest)
            found += 1
        check(size in (None, found), f"qsize() was {size}, with {found} messages waiting")
        if self.kind == "JoinableQueue":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", lwshm.OwnerDiedWarning)
                self.queue.join()
        self.sweep()
        file = self.queue._channel.board.file.descriptor
        memory, board_end = os.fstat(file).st_blocks * 512, os.lseek(file, 0, os.SEEK_HOLE)
        check(memory <= board_end, f"an empty queue keeps {memory:,} bytes")
        for _ in range(self.maxsize):
            check(not self.queue.full(), "lost messages still count against maxsize")
            self.queue.put_nowait(None)
        check(not self.maxsize or self.queue.full(), "it has room past its maxsize")

    def count_messages(self):
        missing = 0
        for life in range(LIVES):
            counts = self.deliveries[life * MESSAGES : life * MESSAGES + self.begun[life]].tolist()
            check(max(counts, default=0) <= 1, f"a message of life {life} came twice")
            # All before one that came were sent too.
            last = max((number + 1 for number, count in enumerate(counts) if count), default=0)
            missing += max(last, self.sent[life]) - sum(counts)
            self.totals["delivered"] += sum(counts)
        most = sum(self.in_get)
        check(missing <= most, f"{missing} were lost, and only {most} consumers died in get()")
        self.totals["lost with a consumer"] = missing
