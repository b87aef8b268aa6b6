"""One run of a scenario on keyed locks, in a table so small that all keys meet in every level."""

import contextlib
import sys
import types

from . import loop
from .key_referee import KeyReferee
from .key_users import KeyUser
from .machine import BASE, Machine
from .scheduler import Scheduler, Thread
from .world import Process

KEYED_MODULES = "bindings", "blocks", "cut_blocks", "fast_paths", "keys", "locks", "pins", "sweeps"
LOW_HALF = 0xFFFF_FFFF
PAUSES = 2  # at each place. With no limit, a search could keep two retries apart for ever
STANDING_BACK = 40  # rounds of work, which take longer than a sweep
SPARE_SLOTS = 3  # for the first process, deputies, requests and tasks


class OverlappingMachine(Machine):
    """An access of 4 bytes is to the low half of a cell, as a lock word is of its control."""

    def load(self, address, size=8):
        late = self._step(address)
        value = self.memory.get(address, 0)
        return self._saw(value & LOW_HALF if size == 4 else value, late)

    def cas_of_size(self, address, size, old, new):
        assert size == 4 and new <= LOW_HALF
        late = self._step(address)
        value = self.memory.get(address, 0)
        swapped = value & LOW_HALF == old
        if swapped:
            self.write(address, value & ~LOW_HALF | new)
        return self._saw(swapped, late)


class KeyWorld:
    def __init__(self, product, scenario, strategy, budget):
        self.product = product
        self.scenario = scenario
        self.keyed = types.SimpleNamespace()
        self.scheduler = scheduler = Scheduler(strategy, budget)
        self.machine = machine = OverlappingMachine(product, scheduler, scenario.native)
        for name in KEYED_MODULES:
            setattr(self.keyed, name, product.module(f"keyed.{name}"))
        self.capacity = len(scenario.contenders) + SPARE_SLOTS
        self.table = product.layout.heap_offset(self.capacity)
        self.processes = {}
        self.users = {}  # by actor
        self.keys_used = set()
        self.requested = {}  # by actor
        self.patches = contextlib.ExitStack()
        self.referee = KeyReferee(self)
        scheduler.on_death = self.bury
        scheduler.on_exception = self.interrupt
        scheduler.state = self.state
        machine.on_access = self.referee.accessed
        loop.install(product, scheduler)
        self.lay_out_segment()

    def lay_out_segment(self):
        layout, machine = self.product.layout, self.machine
        machine.write(BASE + layout.HEAP_TOP, self.table + layout.KEY_TABLE_SIZE)
        machine.skip_hints(layout, self.capacity)
        for slot_id in range(1, self.capacity + 1):
            machine.constant.add(BASE + layout.slot_offset(slot_id) + layout.SLOT_PID)

    def hash_of(self, form, data, seed):
        """Each key has a bit of its own among the forgotten."""
        number = data[0] + sum(data[1:]) * 7 & 63
        return number << 20 | (1 if self.scenario.alike else 1 + number) << 6

    def bit_of(self, key):
        return self.product.layout.forgotten_bit(self.hash_of(0, key.encode(), 0))

    def shrink_table(self):
        layout = self.product.layout
        self.patch(layout, "WAYS", self.scenario.ways)
        self.patch(layout, "buckets_in", lambda level: 1)
        self.patch(layout, "bucket_in_level", lambda hashed, level: 0)
        self.patch(self.keyed.keys, "hash_of", self.hash_of)
        self.patch(self.keyed.sweeps, "NOTICES_KEPT", self.scenario.notices_kept)

    def patch(self, module, name, value):
        self.patches.callback(setattr, module, name, getattr(module, name))
        setattr(module, name, value)

    def wrap(self, module, name, wrapper):
        function = getattr(module, name)
        self.patch(module, name, lambda *arguments: wrapper(function, *arguments))

    def follow_calls(self):
        self.wrap(self.keyed.sweeps, "make_room", self.make_room)
        self.product.locking._cut = self.cut
        self.wrap(self.keyed.sweeps, "sweep", self.sweep)
        self.product.machine.sleep = self.stand_back
        self.wrap(self.product.pending, "begin", self.begin_request)
        self.wrap(self.product.machine, "event_wait", self.sleep)
        self.wrap(self.keyed.keys, "store", self.store_key)
        for pause in self.scenario.pauses:
            actor, module, name = pause.replace(".", " ").split()
            module = getattr(self.keyed, module, None) or getattr(self.product, module)
            self.wrap(module, name, self.pausing(actor))

    def make_room(self, function, *arguments):
        actor = self.referee.actor
        try:
            function(*arguments)
        finally:
            self.referee.sweeps.pop(actor, None)

    def sweep(self, function, *arguments):
        self.referee.sweeps.setdefault(self.referee.actor, frozenset())
        return function(*arguments)

    def cut(self, result):
        if not self.scheduler.over:
            self.users[self.referee.actor].work(interruptible=True)
        return result

    def stand_back(self, nanoseconds):
        for _ in range(STANDING_BACK):
            self.users[self.referee.actor].work()

    def begin_request(self, function, request, lock):
        self.requested[self.referee.actor] = request
        function(request, lock)

    def store_key(self, function, key, given, seed):
        self.keys_used.add(given)
        function(key, given, seed)

    def pausing(self, actor):
        left = list(range(PAUSES))

        def call(function, *arguments):
            if self.referee.actor == actor and left:
                left.pop()
                self.machine.yield_cpu()
            return function(*arguments)

        return call

    def is_in(self, function):
        frame = sys._getframe()
        while frame is not None and frame.f_code.co_name != function:
            frame = frame.f_back
        return frame is not None

    def sleep(self, function, address, deadline):
        self.referee.sleeps()
        function(address, deadline)
        if self.scheduler.current.clock >= deadline and self.is_in("park"):
            self.referee.timer_rang()

    def bury(self, thread):
        self.referee.died(thread.name)
        self.referee.died(f"{thread.name}'s handler")

    def interrupt(self, thread):
        for actor in {thread.name, thread.actor}:
            self.referee.interrupted(actor)

    def state(self):
        threads = self.scheduler.threads.values()
        seen = tuple(
            thread.process.alive
            if thread.ended
            else (thread.history, thread.audits, thread.stopped, thread.ready is None)
            for thread in threads
        )
        private = tuple(thread.private_state() for thread in threads)
        judged = self.referee.state()
        return self.machine.digest, seen, private, judged, self.scheduler.audits_allowed

    def run(self):
        """What went wrong, or None."""
        with self.patches:
            self.shrink_table()
            self.follow_calls()
            try:
                self.play()
            finally:
                for process in self.processes.values():  # so that finalizers find nothing to do
                    for holder in process.scope.registry.all_holders():
                        holder.retire()
                self.patch(self.product.locking, "UNDO_ATTEMPTS", 0)
                self.scheduler.finish()
        return self.scheduler.failure

    def play(self):
        scheduler, scenario = self.scheduler, self.scenario
        if scenario.before:
            self.start("S", lambda user: user.follow(scenario.before))
            if not scheduler.run():
                return
            self.processes["S"].alive = False
        for name, script in scenario.contenders.items():
            self.start(name, lambda user, script=script: user.follow(script))
        if scenario.handler:
            self.give_handler(scheduler.threads["A"])
        scheduler.exploring = True
        if scheduler.run():
            scheduler.exploring = False
            self.check_nothing_is_left()
        if not scheduler.over:
            self.start("Z", KeyUser.take_stock)
            scheduler.run()

    def start(self, name, script):
        process = self.processes.setdefault(name[0].upper(), Process())
        thread = Thread(name, process, lambda: self.users[name].live(script))
        self.users[name] = KeyUser(self, name, thread)
        self.scheduler.threads[name] = self.scheduler.current = thread
        if name[1:]:
            process.loop = process.loop or loop.Loop(self.scheduler)
            loop.Task(process.loop, thread)
        if process.scope is None:
            process.attach(self.product, self.capacity)
            process.locks = self.open_table(process)
        process.scope.registry.current()

    def open_table(self, process):
        product, locks = self.product, self.keyed.locks
        kind = "rwlock" if self.scenario.has_readers else "mutex"
        given = {"patience": self.scenario.patience, "on_owner_death": self.repair}
        origin = product.options.Origin(None, "", (), product.options.Options(kind, given), str)
        place = product.location.Location(origin, process.scope, BASE + self.table, 0, self.table)
        make = locks.make_keyed_rwlocks if self.scenario.has_readers else locks.make_keyed_mutexes
        return make(place)

    def repair(self, lock):
        self.users[self.referee.actor].repair(lock.key)

    def give_handler(self, thread):
        name = f"{thread.name}'s handler"
        user = self.users[name] = KeyUser(self, name, thread)

        def handler():
            thread.actor = name
            try:
                user.follow(self.scenario.handler)
            finally:
                thread.actor = thread.name

        thread.handler = handler

    def check_nothing_is_left(self):
        for actor, _ in self.referee.live_marks("tag", "guard", "wish"):
            self.scheduler.fail(f"{actor} left a tag, a guard or a wish")
        for name, process in self.processes.items():
            holders = process.scope.registry.all_holders()
            if process.alive and any(holder.holds.all() for holder in holders):
                self.scheduler.fail(f"{name} left a lock held, awaited or pinned")
            process.alive = False  # it exits
