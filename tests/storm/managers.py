"""One round of kills among a Manager's clients, at each kind of its objects in turn."""

import collections
import contextlib
import functools
import os
import queue
import signal
import threading
import time

from lwshm import sync
from lwshm.sync._manager.callers import LOOK

from .crowd import Crowd, deaths_expected
from .ledger import check, counters
from .stage import STALL
from .system import is_alive

LIVES = 10  # for each kind, in a round
PACE = 5  # a call is a round trip
BRIEF = 0.002  # seconds
STOPPED_SHARE = 0.1  # of births, after which the server is stopped for a moment
ITEMS = 4096  # at most, of one life
SIZES = [[0], [0, 300, 20_000], [10, 400_000]]


class Round:
    def __init__(self, random, sabotage=False):
        self.random, self.sabotage = random, sabotage

    def run(self):
        totals = collections.Counter(kills=0)
        kinds = [Lock, RLock, Condition, Semaphore, Barrier, Queue]
        context = sync.get_context("fork", die_with_parent=True)  # a hang ends us abruptly
        with deaths_expected(), context.Manager() as manager:
            disturb = functools.partial(self.stop_for_a_moment, manager._process.pid)
            for kind in self.random.sample(kinds, len(kinds)):
                with Crowd(LIVES, PACE, disturb) as crowd:
                    totals.update(kind(manager, crowd, self.random, self.sabotage).run())
                totals["kills"] += crowd.kills
        return totals

    def stop_for_a_moment(self, server, mortals):
        """So that a client's last call is served after its death, in a race with the audit."""
        if self.random.random() < STOPPED_SHARE:
            time.sleep(5 * BRIEF * self.random.random())
            os.kill(server, signal.SIGSTOP)
            try:
                time.sleep(BRIEF)
                for each in mortals:
                    each.kill()
                time.sleep(LOOK)
            finally:
                os.kill(server, signal.SIGCONT)


class Play:
    def __init__(self, manager, crowd, random, sabotage):
        self.crowd, self.random, self.sabotage = crowd, random, sabotage
        self.prepare(manager)


class Lock(Play):
    def prepare(self, manager):
        self.lock = getattr(manager, type(self).__name__)()
        self.writer, self.notices = counters(1), counters(1)  # a pid, while the data is torn

    def run(self):
        self.crowd.add_survivor(self.hold)
        self.crowd.live_and_die(lambda: self.random.choice([self.hold, self.hold_if_soon]))
        return self.finish()

    def finish(self):
        self.crowd.await_progress(self.prompt)
        self.crowd.kill_survivors()
        check(self.lock.acquire(timeout=STALL), "the dead still have the lock")
        self.write()
        self.lock.release()
        with self.lock:
            check(not self.lock.owner_died, "a notice has outlasted the repair")
        return {"torn writes announced": self.notices[0]}

    def prompt(self):
        pass

    def hold(self, life):
        with self.lock:
            self.write()

    def hold_if_soon(self, life):
        while not self.lock.acquire(timeout=BRIEF):
            pass
        self.write()
        self.lock.release()

    def write(self):
        if earlier := self.writer[0]:
            check(not is_alive(earlier), "two holders")
            check(self.lock.owner_died, "torn data came without a notice")
            self.notices[0] += 1
        self.writer[0] = os.getpid()
        self.linger()
        check(self.writer[0] == os.getpid(), "two holders")
        if not self.sabotage:
            self.writer[0] = 0

    def linger(self):
        check(not self.lock.acquire(False), "a held lock was taken")


class RLock(Lock):
    def linger(self):
        with self.lock:
            pass


class Condition(RLock):
    def prepare(self, manager):
        self.lock = manager.RLock()
        self.condition = manager.Condition(self.lock)
        self.writer, self.notices = counters(1), counters(1)
        self.is_survivor_asleep = counters(1)

    def run(self):
        self.crowd.add_survivor(self.wait)
        self.crowd.live_and_die(lambda: self.random.choice([self.wait, self.notify]))
        return self.finish()

    def wait(self, life):
        is_survivor = life >= LIVES
        with self.condition:
            self.write()
            if is_survivor:
                self.is_survivor_asleep[0] = 1
            self.condition.wait(BRIEF if life % 3 == 0 and not is_survivor else None)
            if is_survivor:
                self.is_survivor_asleep[0] = 0
            self.write()

    def notify(self, life):
        with self.condition:
            self.write()
            self.condition.notify() if life % 2 else self.condition.notify_all()

    def prompt(self):
        """One `notify` must do, however many of the dead were waiting ahead of the survivor."""
        with self.condition:
            self.write()
            if not self.is_survivor_asleep[0]:
                return
            steps = self.crowd.steps[LIVES]
            self.condition.notify()
        self.crowd.wait_until(lambda: self.crowd.steps[LIVES] > steps, "the dead took a wake-up")


class Semaphore(Play):
    def prepare(self, manager):
        self.permits = self.random.choice([1, 2, 3])
        maker = self.random.choice([manager.Semaphore, manager.BoundedSemaphore])
        self.semaphore = maker(self.permits + self.sabotage)
        self.pids = counters(self.crowd.size)
        self.crossings = counters(self.crowd.size)  # odd while it is inside

    def run(self):
        self.crowd.add_survivor(self.hold)
        self.crowd.live_and_die(lambda: self.hold)
        self.crowd.await_progress()
        self.crowd.kill_survivors()
        for _ in range(self.permits):
            check(self.semaphore.acquire(timeout=STALL), "a permit has not come back")
        check(not self.semaphore.acquire(timeout=BRIEF), "there is a permit too many")
        return {"deaths with a permit": sum(count % 2 for count in self.crossings)}

    def hold(self, life):
        self.pids[life] = os.getpid()
        with self.semaphore:
            self.crossings[life] += 1
            str(self.semaphore)  # a round trip, for others to come in and for kills to land
            before = enumerate(self.crossings.tolist())
            inside = [(each, n) for each, n in before if n % 2 and is_alive(self.pids[each])]
            together = sum(self.crossings[each] == n for each, n in inside)
            check(together <= self.permits, f"{together} holders of {self.permits} permits")
            self.crossings[life] += 1


class Barrier(Play):
    def prepare(self, manager):
        self.barrier = manager.Barrier(1 if self.sabotage else 2)
        # The last of each is the driver's.
        self.arrivals, self.passes = counters(self.crowd.size + 1), counters(self.crowd.size + 1)

    def run(self):
        self.crowd.add_survivor(self.meet)
        self.crowd.live_and_die(lambda: self.meet)
        self.crowd.await_progress(lambda: self.meet(-1))
        self.crowd.kill_survivors()
        return {"barrier passes": sum(self.passes)}

    def meet(self, life):
        while True:
            self.arrivals[life] += 1
            try:
                self.barrier.wait()
                break
            except threading.BrokenBarrierError:
                if self.barrier.broken:
                    self.barrier.reset()
        self.passes[life] += 1
        check(self.passes[life] <= sum(self.arrivals) - self.arrivals[life], "it passed alone")


class Queue(Play):
    def prepare(self, manager):
        self.queue = manager.Queue(self.random.choice([0, 1, 5]))
        self.sizes = self.random.choice(SIZES)
        self.sent = counters(self.crowd.size)
        self.has_reply = counters(self.crowd.size)  # to a `get`, and has not yet noted the item
        self.deliveries = counters(self.crowd.size * ITEMS)

    def run(self):
        self.crowd.add_survivor(self.consume)
        self.crowd.live_and_die(lambda: self.random.choice([self.produce, self.consume]))
        self.produce(LIVES)
        self.queue.join()
        # The server may have yet to see that the last to die left an item unread.
        most = sum(self.has_reply[:LIVES])
        self.crowd.wait_until(lambda: self.missing() <= most, "an item that nobody read is lost")
        self.crowd.kill_survivors()
        check(max(self.deliveries) <= 1, "an item came twice")
        return {"items delivered": sum(self.deliveries), "lost with a consumer": self.missing()}

    def missing(self):
        ranges = [(life * ITEMS, life * ITEMS + sent) for life, sent in enumerate(self.sent)]
        return sum(self.deliveries[start:end].tolist().count(0) for start, end in ranges)

    def content(self, life, number):
        return bytes([(7 * life + number) % 256]) * self.sizes[(life + number) % len(self.sizes)]

    def produce(self, life):
        if (number := self.sent[life]) < ITEMS:
            for _ in range(1 + self.sabotage):
                self.queue.put((life, number, self.content(life, number)))
            self.sent[life] += 1

    def consume(self, life):
        with contextlib.suppress(queue.Empty):
            with self.noting_reply(life):
                sender, number, content = self.queue.get(True, BRIEF if life % 3 == 0 else None)
                self.deliveries[sender * ITEMS + number] += 1
            check(content == self.content(sender, number), f"{sender}/{number} came torn")
            self.queue.task_done()

    @contextlib.contextmanager
    def noting_reply(self, life):
        """A consumer that dies before its reply has come has no excuse for a loss."""
        if not hasattr(self.queue._tls, "connection"):
            self.queue._connect()
        line = self.queue._tls.connection

        def receive():
            line.poll(None)
            self.has_reply[life] = 1
            return type(line).recv(line)

        line.recv = receive
        try:
            yield
        finally:
            self.has_reply[life] = 0
            del line.recv
