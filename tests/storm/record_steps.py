"""What one thread or task of the records storm does."""

import asyncio
import contextlib
import functools
import os
import time

import numpy

import lwshm

from .nursery import SLOWNESS, between
from .record_books import (
    ELSEWHERE,
    ENTERING,
    FEWEST,
    HOLDING,
    INSIDE,
    LEAVING,
    MOST,
    OPENING,
    ROWS,
    SEATS,
    Pages,
)

HOT = 4  # records, over which everyone fights
BATCH = (9, 601)
# A batch is the smallest of so many. Long ones would leave portable workers no time for the rest.
DRAWS = 1 if lwshm.compiled else 3
TIMEOUTS = (None,) * 9 + (0, 0.000_1, 0.002)
# A holder that gives up its core lets others meet its locks, however few cores there are.
DWELLS = (int,) * 12 + (os.sched_yield,) * 3 + (functools.partial(time.sleep, 0.000_05),)
SABOTAGES = ("skip-transaction", "undo-commit", "delete-log", "skip-hold", "never-end")


class PlannedError(Exception):
    pass


class Interrupt(BaseException):
    pass


REFUSALS = (PlannedError, lwshm.DeadlockError, lwshm.LockTimeoutError)


class View(Pages):
    def __init__(self, book, segment, count, is_shaped):
        super().__init__(book, count)
        if is_shaped:
            self.records = segment.records(self.table)
        else:
            self.records = segment.records(self.map, size=book.size)


class Clerk:
    def __init__(self, era, seat, random):
        self.era, self.book, self.notes, self.view = era, era.book, era.notes, era.view
        self.seat, self.random = seat, random
        self.aim, self.trigger = None, None  # the phase at whose start to call this, once
        self.is_shielded = False  # from interrupts
        self.notes.pids[seat] = os.getpid()

    def begin(self, phase):
        self.notes.phases[self.seat] = phase
        if phase == self.aim:
            self.aim = None
            self.trigger()

    def count(self, name):
        self.notes.add(self.seat, name)

    def perform(self, step):
        try:
            step(self)
        except REFUSALS as error:
            self.count_refusal(error)
        self.begin(ELSEWHERE)

    def count_refusal(self, error):
        names = {PlannedError: "blocks that raised", lwshm.DeadlockError: "deadlocks"}
        self.count(names.get(type(error), "timeouts"))

    # ---- Choices

    def account(self):
        is_hot = self.random.random() < 0.7
        return self.random.randrange(SEATS, SEATS + HOT if is_hot else self.view.count)

    def few(self):
        return list({self.account() for _ in range(self.random.randint(1, 3))})

    def batch(self, count, *also):
        """An argument in one of its forms, and the distinct indices that it names."""
        random = self.random
        size = min(count, *(int(between(random, *BATCH)) for _ in range(DRAWS)))
        form = random.choice(("list", "range", "int64", "int32", "uint16"))
        if form == "range":
            step = random.randint(1, min(3, count // size))
            start = random.choice((0, random.randint(0, count - size * step)))
            given = range(start, start + size * step, step)[:: random.choice((1, -1))]
            return given, list(given)
        given = [*random.choices(range(count), k=size), *also]
        return given if form == "list" else numpy.array(given, form), list(set(given))

    def timeout(self):
        return self.random.choice(TIMEOUTS)

    def dwell(self):
        self.random.choice(DWELLS)()

    # ---- The parts of a transaction

    def transaction(self, *indices):
        timeout = self.timeout()
        self.begin(ENTERING)
        if self.era.sabotage == "skip-transaction":
            return contextlib.nullcontext(Unlocked())
        return self.view.records.transaction(*indices, timeout=timeout)

    def write(self, indices):
        """To its tally and to the accounts among these, which it has all locked."""
        self.begin(INSIDE)
        self.view.check([*{self.seat, *indices}])
        accounts = [index for index in indices if index >= SEATS]
        self.view.transfer([self.seat, *accounts], self.random.randint(1, 1000))

    def end(self, indices):
        """The last thing in a block. Gives the tally to acknowledge."""
        if self.random.random() < 0.1:
            self.view.spoil(indices)
            self.begin(LEAVING)
            raise PlannedError
        self.book.most[self.seat] = tally = self.view.tally(self.seat)
        if self.era.sabotage == "undo-commit":
            self.book.least[self.seat] = tally
            raise PlannedError
        self.begin(LEAVING)
        return tally

    def acknowledge(self, tally):
        self.book.least[self.seat] = tally
        self.count("commits")
        if self.seat in self.era.thread_seats:
            self.count("commits in further threads")

    # ---- Steps

    def pair(self):
        other = self.account()
        with self.transaction(other, self.seat):
            self.write([other])
            self.dwell()
            tally = self.end([other])
        self.acknowledge(tally)

    def burst(self):
        """The checks take far longer than a compiled transaction, so here few signals hit them."""
        records, words, other = self.view.records, self.view.words, self.account()
        at = other * self.view.width
        self.begin(ENTERING)
        for _ in range(60 // SLOWNESS**2 + 1):
            with records.transaction(self.seat, other):
                words[at] += 1
                words[at] -= 1

    def many(self):
        given, indices = self.batch(self.view.count, self.seat)
        with self.transaction(given) as transaction:
            if self.seat not in indices:
                transaction.add(self.seat)
            self.write(indices)
            self.dwell()
            tally = self.end(indices)
        self.acknowledge(tally)
        self.count("commits of batches")

    def wander(self):
        """In no order, so that there are cycles."""
        first, *others = self.account(), *self.few()
        if self.era.is_tangled:
            first, *others = self.random.sample(range(SEATS, SEATS + HOT), 3)
        while True:
            try:
                with self.transaction(self.seat, first) as transaction:
                    self.write([first])
                    for other in others:
                        self.random.choice(DWELLS[-4:] if self.era.is_tangled else DWELLS)()
                        self.add(transaction, first, other, [other])
                    if self.random.random() < 0.15:  # which outgrows the journal
                        self.add(transaction, first, *self.batch(self.view.count))
                    tally = self.end([first])
                return self.acknowledge(tally)
            except lwshm.DeadlockError:
                self.count("deadlocks")

    def add(self, transaction, source, given, indices):
        """If it fails, the transaction must still be able to commit."""
        self.begin(ENTERING)
        try:
            transaction.add(given)
        except lwshm.LockTimeoutError:
            self.count("timeouts")
        except Interrupt:
            self.count("interrupts caught inside a transaction")
        else:
            self.move(source, indices)

    def move(self, source, indices):
        self.begin(INSIDE)
        others = [index for index in indices if index >= SEATS and index != source]
        self.view.check([source, *others])
        self.view.transfer([source, *others], self.random.randint(1, 1000))

    def nest(self):
        first = self.account()
        with self.transaction(self.seat, first):
            self.write([first])
            self.inner(first, self.random.randint(0, 1))
            self.view.check([first])
            tally = self.end([first])
        self.acknowledge(tally)

    def inner(self, source, depth):
        indices, before = [source, *self.few()], self.view.get(source)
        try:
            with self.transaction(*indices):
                self.move(source, indices)
                if depth:
                    self.inner(source, depth - 1)
                fails = self.random.random() < 0.5
                if fails:
                    self.view.spoil(indices)
                self.begin(LEAVING)
                if fails:
                    raise PlannedError
        except PlannedError:
            if self.view.get(source) != before:
                self.notes.fail(f"nested write kept: {before} became {self.view.get(source)}")
            self.count("nested blocks that raised")
        except Interrupt:  # it is whole or undone, and either keeps the total
            self.count("interrupts caught inside a transaction")

    def some(self):
        if self.random.random() < 0.3:
            return self.batch(self.view.count)
        indices = [self.random.randrange(SEATS), *self.few()]
        return indices, indices

    def read(self, choice=None):
        given, indices = choice or self.some()
        block = self.view.records.read(given, timeout=self.timeout())
        self.begin(ENTERING)
        with block:
            self.look(indices)
            self.dwell()
            self.view.check(indices)
            self.begin(LEAVING)

    def look(self, indices):
        self.begin(INSIDE)
        self.view.check(indices)
        self.count("reads of everything" if self.view.is_everything(indices) else "reads")

    def audit(self):
        if self.random.random() > 1 / SLOWNESS:
            return
        if self.view.count < self.book.length():
            self.open(self.book.length())
        self.read((range(self.view.count),) * 2)

    def reopen(self):
        random, length = self.random, self.book.length()
        if length < MOST and random.random() < 0.05:
            self.book.grow_to(length := min(MOST, length + random.randint(1, 400)))
            self.count("growths")
        self.open(random.choice((length, length, FEWEST, random.randint(SEATS + HOT, length))))

    def open(self, count):
        segment, old = self.era.segment, self.view
        self.begin(OPENING)
        self.view = View(self.book, segment, count, self.random.random() < 0.5)
        self.begin(ELSEWHERE)
        self.count("views")
        if old is not self.era.view and self.random.random() < 0.5:  # or else it is dropped
            old.records.close()

    def plain_block(self):
        """With the marks of its rows, their indices, and whether it writes."""
        given, indices = self.batch(ROWS)
        kind, timeout = self.random.randrange(3), self.timeout()
        if self.era.sabotage == "skip-hold":
            block = contextlib.nullcontext()
        elif kind:
            block = self.era.rwlocks.hold(given, timeout=timeout, write=kind == 1)
        else:
            block = self.era.mutexes.hold(given, timeout=timeout)
        self.begin(HOLDING)
        return block, self.era.marks[min(kind, 1)], numpy.array(indices), kind < 2

    def hold(self):
        block, marks, indices, writes = self.plain_block()
        with block:
            self.is_shielded = True  # or its marks would outlast the hold
            self.mark(marks, indices, writes)
            self.dwell()
            if self.era.sabotage == "skip-hold":
                time.sleep(0.05)  # so that it is caught soon
            self.unmark(marks, indices, writes)
            self.is_shielded = False

    def mark(self, marks, indices, writes):
        self.notes.check_marks(marks[indices])
        if writes:
            marks[indices] = os.getpid() * SEATS + self.seat

    def unmark(self, marks, indices, writes):
        if writes:
            if (marks[indices] != os.getpid() * SEATS + self.seat).any():
                self.notes.fail(f"two holders: a row of seat {self.seat} has lost its mark")
            marks[indices] = 0
        self.notes.check_marks(marks[indices])
        self.count("plain holds")

    def leak(self):
        """Sabotage: with no `finally`."""
        block = self.view.records.read(self.account())
        block.__enter__()
        self.dwell()
        block.__exit__(None, None, None)

    # ---- Steps of a task

    async def perform_in_task(self):
        """It is cancelled at any of its awaits."""
        random = self.random
        steps = (self.write_async,) * 4 + (self.read_async, self.hold_async)
        task = asyncio.ensure_future(random.choice(steps)())
        if random.random() < 0.4:
            task.get_loop().call_later(between(random, 0.000_01, 0.002) * SLOWNESS, task.cancel)
        try:
            await task
        except asyncio.CancelledError:
            self.count("cancellations")
        except REFUSALS as error:
            self.count_refusal(error)
        self.begin(ELSEWHERE)

    async def write_async(self):
        first = self.account()
        given, indices = self.some()
        async with self.transaction(self.seat, first) as transaction:
            self.write([first])
            await asyncio.sleep(0)
            if self.random.random() < 0.5:
                self.begin(ENTERING)
                await transaction.add_async(given)
                self.move(first, indices)
                await asyncio.sleep(0)
            tally = self.end([first])
        self.acknowledge(tally)
        self.count("commits in tasks")

    async def read_async(self):
        given, indices = self.some()
        self.begin(ENTERING)
        async with self.view.records.read(given, timeout=self.timeout()):
            self.look(indices)
            await asyncio.sleep(0)
            self.view.check(indices)
            self.begin(LEAVING)

    async def hold_async(self):
        block, marks, indices, writes = self.plain_block()
        async with block:
            self.mark(marks, indices, writes)
            try:
                await asyncio.sleep(0)
            finally:
                self.unmark(marks, indices, writes)


class Unlocked:
    def add(self, *indices):
        pass

    async def add_async(self, *indices):
        pass


WEIGHTS = {
    Clerk.pair: 20,
    Clerk.burst: 6,
    Clerk.many: 12,
    Clerk.wander: 14,
    Clerk.nest: 12,
    Clerk.read: 10,
    Clerk.hold: 8,
    Clerk.reopen: 3,
    Clerk.audit: 1,
}
STEPS = [step for step, weight in WEIGHTS.items() for _ in range(weight)]
