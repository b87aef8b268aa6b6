"""One run of a scenario: simulated processes with the product's own objects in them."""

import contextlib
import functools
import traceback
import types

from .machine import BASE, TICK, Machine
from .referee import Referee
from .scheduler import Interrupt, Over, Scheduler, Thread

WORDS = 1 << 40  # where every process has the file with the lock words
# Ends before the first slice does, so the first timer is the timeout.
SHORT_TIMEOUT = 0.0005
_DESCRIPTOR = types.SimpleNamespace(number=0, checked=lambda: 0)


class Process:
    def __init__(self):
        self.alive = True
        self.scope = None

    def attach(self, product, capacity):
        if self.scope is None:
            arena = product.arena.Arena(_DESCRIPTOR, capacity)
            slots = product.slots.Slots(arena, product.liveness.Liveness(arena), capacity)
            self.scope = product.scope.Scope("segment", product.waiters.Waiters(slots), arena)
            slots.liveness.own_process()


class World:
    def __init__(self, product, scenario, strategy, budget):
        self.product = product
        self.scenario = scenario
        self.scheduler = Scheduler(strategy, budget)
        self.machine = Machine(product, self.scheduler, scenario.native)
        self.capacity = scenario.slots or len(scenario.contenders) + scenario.spare_slots
        self.referees = [
            Referee(self, WORDS + 8 * number, kind) for number, kind in enumerate(scenario.locks)
        ]
        self.scheduler.on_death = lambda thread: self.tell_referees("died", thread.name)
        self.scheduler.on_exception = lambda thread: self.tell_referees("interrupted", thread.name)
        self.scheduler.state = self.state
        self.wait_of = {}  # slot address: the referee and the thread of the wait that it is in
        self.news = set()
        self.lay_out_memory()

    def lay_out_memory(self):
        layout, machine = self.product.layout, self.machine
        machine.write(BASE + layout.HEAP_TOP, layout.heap_offset(self.capacity))
        machine.write(BASE + layout.LAST_TICKET, self.scenario.last_ticket)
        for referee in self.referees:
            machine.write(referee.address, self.scenario.word)
            state = layout.state_of(self.scenario.word)
            referee.torn = referee.excused = referee.is_exclusive(state) or state == layout.NOTICE
            machine.watchers[referee.address] = referee.word_changed
        self.scheduler.audits_allowed = bool(layout.state_of(self.scenario.word))
        for slot_id in range(1, self.capacity + 1):
            slot = BASE + layout.slot_offset(slot_id)
            machine.watchers[slot + layout.SLOT_WANTS] = functools.partial(self.wants, slot)
            machine.watchers[slot + layout.SLOT_PLACE] = functools.partial(self.place, slot)
            # These only tune how long a sleep is, or are only shown.
            machine.constant |= {slot + layout.SLOT_SINCE, slot + layout.SLOT_PID}

    def wants(self, slot, old, new):
        if new:
            referee = self.referees[self.product.layout.offset_of(new) // 8]
            self.wait_of[slot] = referee, self.scheduler.current.name
            referee.arrives(self.scheduler.current.name)

    def place(self, slot, old, new):
        layout = self.product.layout
        referee, name = self.wait_of[slot]
        if name != self.scheduler.current.name:
            return
        if layout.phase_of(new) != layout.WAITING:
            referee.left_queue(name)
        elif layout.phase_of(old) != layout.WAITING:
            referee.queued.add(name)

    def tell_referees(self, event, name):
        for referee in self.referees:
            getattr(referee, event)(name)

    def state(self):
        """Runs with equal states have equal futures."""
        threads = tuple(
            thread.process.alive
            if thread.ended
            else (thread.history, thread.audits, thread.stopped, thread.ready is None)
            for thread in self.scheduler.threads.values()
        )
        referees = tuple(referee.state() for referee in self.referees)
        news = frozenset(self.news)
        return self.machine.digest, threads, referees, news, self.scheduler.audits_allowed

    def run(self):
        """What went wrong, or None."""
        scheduler, processes = self.scheduler, {}
        try:
            # Names that differ only in case are threads of one process.
            for name, script in self.scenario.contenders.items():
                process = processes.setdefault(name.upper(), Process())
                self.start(name, process, script)
            scheduler.exploring = True
            if scheduler.run():
                scheduler.exploring = False
                self.check_nothing_is_left(processes.values())
            if not scheduler.over:
                self.start("Z", Process(), take_stock, enrol=False)
                scheduler.run()
        finally:
            attempts, self.product.locking.UNDO_ATTEMPTS = self.product.locking.UNDO_ATTEMPTS, 0
            scheduler.finish()
            self.product.locking.UNDO_ATTEMPTS = attempts
        return scheduler.failure

    def start(self, name, process, script, enrol=True):
        contender = Contender(self, name, process)
        thread = Thread(name, process, functools.partial(contender.live, script))
        self.scheduler.threads[name] = self.scheduler.current = contender.thread = thread
        process.attach(self.product, self.capacity)
        if enrol and not self.scenario.slots:
            process.scope.waiters.current()

    def check_nothing_is_left(self, processes):
        """Of the survivors: no place, guard or record, and no slot but each thread's own."""
        layout, memory = self.product.layout, self.machine.memory
        living = {p.scope.waiters.slots.liveness.process: p for p in processes if p.alive}
        for slot_id in range(1, self.capacity + 1):
            slot = BASE + layout.slot_offset(slot_id)
            process = living.get(layout.process_of(memory.get(slot + layout.SLOT_OWNER, 0)))
            if process is None:
                continue
            fields = [layout.SLOT_PLACE, layout.SLOT_GUARD]
            fields += range(layout.SLOT_RECORDS, layout.SLOT_SIZE, 8)
            if any(memory.get(slot + field) for field in fields):
                self.scheduler.fail(f"a survivor left a place, guard or record in slot {slot_id}")
            if slot_id not in [holder.waiter.id for holder in process.scope.waiters.holders]:
                self.scheduler.fail(f"a survivor leaked slot {slot_id}")
        for process in processes:
            process.alive = False  # they exit


def take_stock(me):
    """A newcomer, after everyone has gone: each lock and each slot can be had at once."""
    world = me.world
    for number, referee in enumerate(world.referees):
        me.referee(number).check(me.write(number, timeout=0), "a try-lock fails on an idle lock")
        referee.check(not world.machine.memory.get(referee.address), "an idle word is not zero")
    for _ in range(world.capacity - 1):
        me.process.scope.waiters.slots.claim(world.product.slots.Waiter())


class Contender:
    """What a scenario's scripts are written in."""

    def __init__(self, world, name, process):
        self.world = world
        self.name = name
        self.process = process
        self.thread = None
        self.handles = {}

    def live(self, script):
        try:
            script(self)
        except (Interrupt, Over):
            pass
        except Exception:
            with contextlib.suppress(Over):
                self.world.scheduler.fail(f"{self.name} raised:\n{traceback.format_exc()}")

    def referee(self, number):
        return self.world.referees[number]

    def lock(self, number, mode):
        product, referee = self.world.product, self.referee(number)
        if (number, mode) not in self.handles:
            given = {"patience": self.world.scenario.patience * TICK / 1e9}
            if self.world.scenario.repairs:
                given["on_owner_death"] = lambda _: self.repair(referee)
            origin = product.options.Origin(None, "", (), product.options.Options(given), str)
            algorithm = product.mutex.MUTEX if referee.kind == "mutex" else product.rwlock.RWLOCK
            key = product.layout.make_key(1, 8 * number, algorithm.kind)
            source = product.primitives.Source(
                origin, self.process.scope, algorithm, referee.address, key
            )
            side = product.layout.READ if mode == "read" else product.layout.WRITE
            self.handles[number, mode] = source.lock(0, side)
            if self.process.scope.waiters.known() is not self.process.scope.waiters.nobody:
                source.recent = self.process.scope.waiters.known().first  # as after earlier use
        return self.handles[number, mode]

    def read(self, number=0, timeout=None, inside=None):
        return self.use(number, "read", timeout, inside)

    def write(self, number=0, timeout=None, inside=None):
        return self.use(number, "write", timeout, inside)

    def use(self, number, mode, timeout, inside):
        """Take the lock, do `inside` or else one step of work, and release it."""
        lock, referee = self.lock(number, mode), self.referee(number)
        timed, self.thread.timed = self.thread.timed, timeout is not None
        referee.asks(self.name, mode)
        try:
            if not (lock.acquire() if timeout is None else lock.acquire(timeout=timeout)):
                return False
        finally:
            self.thread.timed = timed
            referee.stops_asking(self.name)
        self.thread.audits = 0
        told = lock.owner_died and not self.world.scenario.repairs
        referee.enters(self.name, "repair" if told else mode, told)
        try:
            (inside or Contender.work)(self)
        except Interrupt:
            referee.leaves(self.name, failed=True)
            lock.__exit__(Interrupt, None, None)
            raise
        referee.leaves(self.name)
        lock.release()
        return True

    def repair(self, referee):
        referee.enters(self.name, "repair", told=True)
        try:
            self.work(interruptible=True)
        except Interrupt:
            referee.leaves(self.name, failed=True)
            raise
        referee.leaves(self.name)

    def work(self, interruptible=False):
        self.thread.wrote = True
        self.thread.history = hash((self.thread.history, "work"))
        if self.world.scheduler.step(interruptible):
            self.world.scheduler.interrupt()
        self.thread.wrote = True

    def pause(self):
        """A point at which a switch costs no preemption."""
        self.world.machine.yield_cpu()

    def until(self, condition):
        """Set the scene: wait, outside the product, for something to be so."""
        self.thread.history = hash((self.thread.history, "until"))
        self.world.scheduler.block(condition)
        self.thread.history = hash((self.thread.history, "then"))

    def announce(self, news):
        self.world.news.add(news)
        self.pause()

    def has_heard(self, news):
        """Or never will, since everyone else has ended."""
        threads = self.world.scheduler.threads.values()
        return news in self.world.news or sum(not thread.ended for thread in threads) == 1

    def has_ended(self, name):
        return self.world.scheduler.threads[name].ended

    def is_asleep(self, name):
        """In a queue, or else past caring."""
        return self.has_ended(name) or self.world.scheduler.threads[name].deadline is not None

    def is_inside(self, name, number=0):
        return self.has_ended(name) or name in self.referee(number).inside

    def die(self, name=None):
        scheduler = self.world.scheduler
        scheduler.kill(scheduler.threads[name or self.name].process)

    def end_thread(self):
        """What the thread-end hook does."""
        waiters = self.process.scope.waiters
        self.world.scheduler.audits_allowed = True
        self.world.tell_referees("died", self.name)
        waiters.dismiss(waiters.known())
        raise Over
