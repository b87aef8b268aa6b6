"""One run of a scenario: simulated processes with the product's own objects in them."""

import functools
import inspect
import sys
import types

from . import loop
from .courier import Courier
from .gatherings import FlagReferee, RoundsReferee
from .machine import BASE, TICK, Machine
from .referee import LockReferee, NotificationReferee, PermitReferee
from .scheduler import Scheduler, Thread
from .sleepers import Sleepers

WORDS = 1 << 40  # where every process has the file with the lock words, 8 bytes apart
# Ends before the first slice does, so the first timer is the timeout.
SHORT_TIMEOUT = 0.0005
EPOCH = 10**9  # long after the zeros that a new handle has for times
DESCRIPTOR = types.SimpleNamespace(number=0, checked=lambda: 0)


class Process:
    def __init__(self):
        self.alive = True
        self.scope = None
        self.loop = None
        self.gil = None  # the thread that keeps its siblings from running
        self.aliases = {}  # of its holders that are not threads
        self.blocks = []  # that are open, for any of its threads to end

    def attach(self, product, capacity, detects=False):
        if self.scope is None:
            arena = product.arena.Arena(DESCRIPTOR, product.layout.heap_offset(capacity))
            slots = product.slots.Slots(arena, product.liveness.Liveness(arena), capacity)
            names = (lambda keys: list(map(hex, keys))) if detects else None
            self.scope = product.scope.Scope(
                "segment", product.registry.Registry(slots), arena, names
            )
            slots.liveness.own_process()


def make_process_lock(product, location, seasoned):
    liveness, lock = location.scope.registry.slots.liveness, product._process_lock.ProcessLock()
    lock._aim(location.address, location.offset, location.scope.registry.slots)
    lock._source = lambda: seasoned(
        location.source(product.process_lock.ProcessLockAlgorithm(liveness))
    )
    return lock


class World:
    def __init__(self, product, scenario, strategy, budget):
        self.product = product
        self.scenario = scenario
        self.scheduler = Scheduler(strategy, budget)
        self.machine = Machine(product, self.scheduler, scenario.native)
        self.capacity = scenario.slots or len(scenario.contenders) + scenario.spare_slots
        self.referees = {}  # by the word's offset
        self.wait_of = {}  # slot address: the referee and the thread of the wait that it is in
        self.news = set()
        self.scheduler.on_death = self.bury
        self.scheduler.on_exception = self.interrupt
        self.scheduler.state = self.state
        product.waiting.POLICY_GRACE = product.waiting.FIRST_SLICE  # or it takes dozens of audits
        product.waiting.REPLY_POLL = 0  # it would hide lost wake-ups; `spin` has the same loop
        product.waiting.FIRST_SEARCH = product.waiting.SEARCH_INTERVAL = 0  # at every audit
        self.scheduler.audits_allowed = scenario.detects  # only a timer starts a search
        Sleepers(self)
        loop.install(product, self.scheduler)
        for name in ("enter_fast", "leave_fast"):
            function = inspect.unwrap(getattr(product.steps, name))  # an earlier run's may be there
            setattr(product.steps, name, self.with_gil(function) if scenario.gil else function)
        self.lay_out_words()
        self.lay_out_segment()

    def with_gil(self, function):
        @functools.wraps(function)
        def call(word, mode):
            thread = self.scheduler.current
            thread.process.gil = thread
            try:
                return function(word, mode)
            finally:
                thread.process.gil = None

        return call

    def lay_out_words(self):
        for number, kind in enumerate(self.scenario.locks):
            offset, size = 8 * number, self.scenario.options.get("size", 4)
            self.machine.write(WORDS + offset, self.first_word(kind))
            if kind == "semaphore":
                self.referees[offset] = referee = PermitReferee(self, WORDS + offset)
            elif kind == "event":
                self.referees[offset] = FlagReferee(self, WORDS + offset)
            elif kind == "barrier":
                self.referees[offset] = RoundsReferee(self, WORDS + offset)
            else:
                size = 8 if kind == "process lock" else size
                referee = LockReferee(self, WORDS + offset, size, has_readers=kind == "rwlock")
                self.referees[offset] = referee
                self.scheduler.audits_allowed |= bool(referee.word_state())
            if kind == "monitor":
                self.referees[offset + 4] = NotificationReferee(self, WORDS + offset + 4)

    def first_word(self, kind):
        if kind == "barrier":
            return self.product.location.new_barrier(self.scenario.parties, self.capacity)
        return self.scenario.word

    def lay_out_segment(self):
        layout, machine = self.product.layout, self.machine
        machine.write(BASE + layout.HEAP_TOP, layout.heap_offset(self.capacity))
        machine.write(BASE + layout.LAST_TICKET, self.scenario.last_ticket)
        patience = self.scenario.patience.values()
        has_hints = bool(patience) or self.scenario.long_queues
        machine.skip_hints(layout, self.capacity, since=not has_hints, paces=None not in patience)
        for slot_id in range(1, self.capacity + 1):
            slot = BASE + layout.slot_offset(slot_id)
            machine.watchers[slot + layout.SLOT_WANTS] = functools.partial(self.wants, slot)
            machine.watchers[slot + layout.SLOT_PLACE] = functools.partial(self.place, slot)
            # These are only shown, or are the user's.
            machine.constant.add(slot + layout.SLOT_PID)
            machine.constant.update(range(slot + layout.SLOT_USER_NEXT, slot + layout.SLOT_TAGS, 8))

    def make_handle(self, name, process, number, repair):
        product, kind = self.product, self.scenario.locks[number]
        given, patience = dict(self.scenario.options), self.scenario.patience.get(name, 0)
        if patience is not None:
            given["patience"] = patience
        if callable(given.get("policy")):
            given["policy"] = functools.partial(given["policy"], self.contender)
        if kind in ("event", "barrier"):
            given = {"action": lambda: self.contender().act()} if "action" in given else {}
        elif kind != "semaphore":
            given["on_owner_death"] = repair
        options = product.options.Options("mutex" if kind == "process lock" else kind, given)
        origin = product.options.Origin(None, "", (), options, str)
        location = product.location.Location(
            origin, process.scope, WORDS + 8 * number, 1, 8 * number
        )
        if kind == "process lock":
            return make_process_lock(product, location, self.seasoned)
        module = {"mutex": "primitives", "rwlock": "primitives", "monitor": "condition"}.get(
            kind, kind
        )
        make = getattr(getattr(product, module), f"make_{kind}")
        if kind == "barrier":
            return make(location, self.scenario.parties)
        handle = make(location)
        self.seasoned(getattr(handle, "writer", handle).attrs)
        return handle

    def seasoned(self, source):
        for name, value in self.scenario.learnt.items():
            assert hasattr(source, name), name
            setattr(source, name, value)
        return source

    def contender(self):
        return self.scheduler.current.contender

    def is_in_function(self, name, function):
        thread = self.scheduler.threads[name]
        frame = sys._getframe() if thread is self.scheduler.current else thread.greenlet.gr_frame
        while frame is not None and frame.f_code.co_name != function:
            frame = frame.f_back
        return frame is not None

    def wants(self, slot, old, new):
        """A patient waiter arrives too: it may be passed, but must not pass those with a place."""
        if new:
            referee = self.referees[self.product.layout.offset_of(new)]
            self.wait_of[slot] = referee, self.scheduler.current.actor
            referee.arrives(self.scheduler.current.actor)

    def place(self, slot, old, new):
        layout = self.product.layout
        referee, name = self.wait_of[slot]
        current = self.scheduler.current
        before, after = layout.phase_of(old), layout.phase_of(new)
        if after == layout.CHOSEN != before:
            referee.chosen(name)
        elif name in (current.name, current.actor) and after < layout.WAITING:
            referee.left_queue(name)
        elif before == layout.JOINING and after == layout.WAITING:
            referee.joined(name)

    def bury(self, thread):
        for name in (thread.name, *thread.process.aliases):
            self.tell_referees("died", name)

    def interrupt(self, thread):
        for name in {thread.name, thread.actor}:  # an exception in a handler goes on to its thread
            self.tell_referees("interrupted", name)

    def tell_referees(self, event, name):
        for referee in self.referees.values():
            getattr(referee, event)(name)

    def state(self):
        """Runs with equal states have equal futures."""
        threads = tuple(
            thread.process.alive
            if thread.ended
            else (thread.history, thread.audits, thread.stopped, thread.ready is None)
            for thread in self.scheduler.threads.values()
        )
        referees = tuple(referee.state() for referee in self.referees.values())
        news = frozenset(self.news)
        private = tuple(thread.private_state() for thread in self.scheduler.threads.values())
        return self.machine.digest, threads, private, referees, news, self.scheduler.audits_allowed

    def run(self):
        """What went wrong, or None."""
        scheduler, processes = self.scheduler, {}
        try:
            for name, script in self.scenario.contenders.items():
                process = processes.setdefault(name[0].upper(), Process())
                self.start(name, process, script, enrol=not self.scenario.slots)
            scheduler.exploring = True
            if scheduler.run():
                scheduler.exploring = False
                self.check_nothing_is_left(processes.values())
            if not scheduler.over:
                self.start("Z", Process(), self.take_stock, enrol=False)
                scheduler.run()
        finally:
            for process in processes.values():  # so that finalizers find nothing to do
                for holder in process.scope.registry.all_holders():
                    holder.retire()
            attempts, self.product.locking.UNDO_ATTEMPTS = self.product.locking.UNDO_ATTEMPTS, 0
            scheduler.finish()
            self.product.locking.UNDO_ATTEMPTS = attempts
        return scheduler.failure

    def start(self, name, process, script, enrol):
        contender = Courier(self, name, process)
        thread = Thread(name, process, functools.partial(contender.live, script))
        thread.contender = contender
        if self.scenario.patience:  # so that patient waiters differ in age
            thread.clock = EPOCH + 10 * TICK * len(self.scheduler.threads)
        thread.charmed = name in self.scenario.charmed
        self.scheduler.threads[name] = self.scheduler.current = contender.thread = thread
        if name[1:]:
            process.loop = process.loop or loop.Loop(self.scheduler)
            loop.Task(process.loop, thread)
        process.attach(self.product, self.capacity, self.scenario.detects)
        if enrol:
            process.scope.registry.current()

    def check_nothing_is_left(self, processes):
        """Of the survivors: no place, wish, guard or tag, and no slot but each thread's own."""
        layout, memory = self.product.layout, self.machine.memory
        living = {p.scope.registry.slots.liveness.process: p for p in processes if p.alive}
        for slot_id in range(1, self.capacity + 1):
            slot = BASE + layout.slot_offset(slot_id)
            process = living.get(layout.process_of(memory.get(slot + layout.SLOT_OWNER, 0)))
            if process is None:
                continue
            fields = [layout.SLOT_PLACE, layout.SLOT_WANTS, layout.SLOT_GUARD]
            fields += range(layout.SLOT_TAGS, layout.SLOT_SIZE, 8)
            if any(memory.get(slot + field) for field in fields):
                self.scheduler.fail(f"a survivor left a place, wish, guard or tag in {slot_id}")
            threads = process.scope.registry.threads.values()
            if slot_id not in [h.waiter.id for thread in threads for h in thread.with_deputies()]:
                self.scheduler.fail(f"a survivor leaked slot {slot_id}")
        for process in processes:
            process.alive = False  # they exit

    def take_stock(self, me):
        """A newcomer, after everyone has gone: each lock, permit and slot can be had at once."""
        for number, kind in enumerate(self.scenario.locks):
            referee = me.referee(number)
            if kind == "semaphore":
                permits = range(referee.total(referee.word_state()))
                referee.check(all(me.take(timeout=0) for _ in permits), "a permit cannot be had")
                referee.check(not referee.word_state(), "a permit is still lent")
                me.put()
                me.borrow(timeout=0)
                tail = self.product.layout.tail_of(self.machine.memory[referee.address])
                referee.check(not tail, "an idle word has a tail")
            elif kind in ("event", "barrier"):
                self.take_stock_of_gathering(me, kind, referee)
            else:
                referee.check(me.write(number, timeout=0), "a try-lock fails on an idle lock")
                referee.check(not self.machine.memory[referee.address], "an idle word is not zero")
        registry = me.process.scope.registry
        registry.current()
        for _ in range(self.capacity - 1):
            registry.allocate()

    def take_stock_of_gathering(self, me, kind, referee):
        if kind == "event":
            me.clear()
            me.await_set(SHORT_TIMEOUT)
            is_idle = not self.product.layout.tail_of(self.machine.memory[referee.address])
        else:
            me.reset()
            referee.check(not me.handle().broken, "a reset leaves the barrier broken")
            is_idle = self.machine.memory[referee.address] == self.first_word(kind)
        referee.check(is_idle, "an idle word has parties or a queue")
