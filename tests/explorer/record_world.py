"""One run of a scenario on records, or on batches of an array's locks."""

import contextlib
import functools
import sys
from types import SimpleNamespace

from .machine import BASE, SEGMENT_SIZE, Machine
from .record_kernels import Lanes
from .record_users import DATA, SIZE, ArrayUser, RecordsModel, RecordUser, first_value
from .scheduler import Scheduler, Thread
from .structure_world import Oracle
from .world import DESCRIPTOR, WORDS, Process

LOG = 2 << 40  # where every process has the log
CLOCK = 4 << 40  # the host's, which orders the witnesses
SLOTS = 8


class RecordProcess(Process):
    def __init__(self):
        super().__init__()
        self.records = self.rows = None
        self.is_pinned = False  # as a user of the table


class RecordWorld:
    def __init__(self, product, scenario, strategy, budget):
        self.product = product
        self.scenario = scenario
        self.scheduler = Scheduler(strategy, budget)
        self.machine = Machine(product, self.scheduler, scenario.native)
        self.oracle = Oracle(RecordsModel())
        self.users = []
        self.segment = 0  # its identity
        self.editor = None  # the process that has the catalogue lock
        self.spares_others = False  # a death does, though the scenario loses its segment
        self.has_faults = False
        self.inside = []  # of an array's locks: a name, a number, and whether it writes
        self.spoiled = set()  # the numbers of those whose writers have died
        self.scheduler.on_death = self.died
        self.scheduler.on_exception = self.interrupted
        self.scheduler.state = self.state
        self.scheduler.audits_allowed = scenario.detects  # only a timer starts a search
        product.waiting.FIRST_SEARCH = product.waiting.SEARCH_INTERVAL = 0
        for module, old, _ in scenario.edits:
            if old is None:
                getattr(product, module.rpartition(".")[2])._cut = self.cut
        if scenario.native:
            self.scheduler.block = self.without_gil(self.scheduler.block)
            self.scheduler.give_way = self.without_gil(self.scheduler.give_way)
        if scenario.has_kernels:
            Lanes(self)
        layout = product.layout
        self.machine.skip_hints(layout, SLOTS)
        for slot_id in range(1, SLOTS + 1):
            self.machine.constant.add(BASE + layout.slot_offset(slot_id) + layout.SLOT_PID)
        self.machine.write(LOG + layout.HEAP_TOP, layout.LOG_HEAP)
        for at in range(scenario.count * SIZE):
            self.machine.write(DATA + at, first_value(at // SIZE))

    # ---- What the machine lacks

    def cut(self, result):
        thread = self.scheduler.current
        late = self.scheduler.step(True)
        thread.history = hash((thread.history, "cut"))
        if late:
            self.scheduler.interrupt()
        return result

    def take_gil(self):
        """As when compiled, a thread's siblings run only while it sleeps or yields."""
        if self.scenario.native:
            self.scheduler.current.process.gil = self.scheduler.current

    def without_gil(self, function):
        def call(*arguments):
            if not self.scheduler.current.needs_gil:
                function(*arguments)
                return
            self.scheduler.current.process.gil = None
            function(*arguments)
            self.take_gil()

        return call

    def host_time(self):
        """One clock for all, unlike the threads' own. It ticks whenever it is read."""
        is_for_witnesses = sys._getframe(1).f_code.co_name in ("move_to_larger_journal", "begin")
        if not (self.scenario.witnessed and is_for_witnesses):
            return 0
        self.machine.load(CLOCK)
        self.machine.write(CLOCK, self.machine.memory.get(CLOCK, 0) + 1)
        return self.machine.memory[CLOCK]

    @contextlib.contextmanager
    def editing(self):
        self.scheduler.block(lambda: self.editor is None or not self.editor.alive)
        self.editor = self.scheduler.current.process
        try:
            yield
        finally:
            self.editor = None

    def is_in_use(self, byte, length):
        return any(user.process.alive and user.process.is_pinned for user in self.users)

    # ---- Opening

    def open_records(self, user):
        """The product's own opening, over stand-ins for the files."""
        product, process = self.product, user.process
        arena = product.arena.Arena(DESCRIPTOR, product.layout.LOG_HEAP)
        arena.base = LOG
        product.opening.log_files.log_of = lambda attachment, memory: SimpleNamespace(
            arena=arena,
            title="the log",
            has_other_names=False,
            claim=SimpleNamespace(region=1),
            is_pinned=self.is_in_use,
            pin=lambda byte, length: setattr(process, "is_pinned", True),
        )
        attachment = SimpleNamespace(
            editing=self.editing,
            file=SimpleNamespace(header=SimpleNamespace(identity=self.segment)),
        )
        count = self.scenario.views.get(user.name, self.scenario.count)
        memory = SimpleNamespace(
            address=DATA,
            backing=SimpleNamespace(offset=0, path="data"),
            extent=SimpleNamespace(size=count * SIZE, stride=0, item_size=0),
            is_shaped=lambda: False,
        )
        table = product.opening.OpenTable(None, attachment, memory, SIZE)
        user.check(not table.has_discarded, "the witnesses call an untouched file overwritten")
        process.records = product.opening.records_over(table, process.scope)
        process.records._is_finalizing = lambda: True  # it may be collected during another run

    def open_array(self, user):
        product, kind = self.product, self.scenario.kind
        given = {"patience": 0, "on_owner_death": lambda lock: self.current_user().repair(lock)}
        origin = product.options.Origin(None, "", (), product.options.Options(kind, given), str)
        location = product.location.Location(origin, user.process.scope, WORDS, 1, 0)
        make = product.arrays.make_mutexes if kind == "mutex" else product.arrays.make_rwlocks
        user.process.rows = make(location, self.scenario.count, 4)

    # ---- Faults

    def current_user(self):
        return self.scheduler.current.contender

    def interrupted(self, thread):
        self.has_faults = True

    def died(self, thread):
        self.has_faults = True
        thread.contender.is_gone()
        if self.scenario.newcomers and not self.spares_others:  # the whole container is killed
            for user in self.users:
                user.process.alive = False
                if not user.thread.ended:
                    user.thread.ended = True
                    user.is_gone()

    def kill_only(self, process):
        self.spares_others = True
        for user in self.users:
            if user.process is process and not user.thread.ended:
                user.thread.ended = True
                self.died(user.thread)
        self.spares_others = False
        self.scheduler.kill(process)

    def new_segment(self):
        """The old one's users are all dead. The log and the data stay."""
        machine, layout = self.machine, self.product.layout
        for user in self.users:
            user.process.alive = False
        for address in [each for each in machine.memory if 0 <= each - BASE < SEGMENT_SIZE]:
            machine.write(address, 0)
        machine.pinned.clear()
        machine.write(BASE + layout.HEAP_TOP, layout.heap_offset(SLOTS))
        self.segment += 1

    # ---- The run

    def state(self):
        threads = tuple(
            thread.process.alive
            if thread.ended
            else (thread.history, thread.audits, thread.stopped, thread.ready is None)
            for thread in self.scheduler.threads.values()
        )
        locks = frozenset(self.inside), frozenset(self.spoiled), self.has_faults
        gils = tuple(user.process.gil is user.thread for user in self.users)
        others = locks, gils, self.editor is None, self.scheduler.audits_allowed
        return self.machine.digest, threads, self.oracle.state(), others

    def run(self):
        """What went wrong, or None."""
        try:
            self.run_scripts()
        finally:
            self.tidy_up()
        return self.scheduler.failure

    def run_scripts(self):
        scenario, scheduler = self.scenario, self.scheduler
        self.new_segment()
        for name, script in scenario.contenders.items():
            user = self.start(name, script)
            user.process.scope.registry.current()
            user.open()
        if scenario.handler:
            first = self.users[0]
            first.thread.handler = functools.partial(first.handle_signal, scenario.handler)
        if not scenario.newcomers:
            # It has the records open all along, so that nothing but the locks' notices helps it.
            last = self.start("Z", (self.take_stock,))
            last.open()
            del scheduler.threads["Z"]
        if not self.explore():
            return
        if scenario.newcomers:
            self.new_segment()
            for name, script in scenario.newcomers.items():
                self.start(name, (RecordUser.open, *script))
            if not self.explore():
                return
            self.new_segment()
            last = self.start("Z", (self.open_last, self.take_stock))
        scheduler.threads["Z"] = last.thread
        if scheduler.run():
            self.check_nothing_is_left()

    def explore(self):
        scheduler = self.scheduler
        scheduler.exploring = True
        if scheduler.run():
            scheduler.exploring = False
            self.check_nothing_is_left()
        return not scheduler.over

    def start(self, name, script):
        """A and a share a process."""
        kin = [user.process for user in self.users if user.name.upper() == name.upper()]
        process = kin[0] if kin else RecordProcess()
        user = (ArrayUser if self.scenario.kind else RecordUser)(self, name, process)
        user.thread = Thread(name, process, functools.partial(user.live, script))
        user.thread.contender = user
        self.scheduler.threads[name] = self.scheduler.current = user.thread
        process.attach(self.product, SLOTS, self.scenario.detects)
        process.scope.registry.slots.liveness.host_time = self.host_time
        self.users.append(user)
        return user

    def open_last(self, user):
        user.open()
        journals = user.process.records._view.journals
        user.check(not journals.pending(), "opening has not undone all that the dead left")

    def take_stock(self, user):
        user.take_stock()
        user.check(not any(map(self.state_at, self.words())), "an idle word is not free")

    def tidy_up(self):
        """So that finalizers and the ends of blocks find nothing to do."""
        for user in self.users:
            self.scheduler.threads[user.name] = user.thread
            for holder in user.process.scope.registry.all_holders():
                holder.transactions.clear()
                holder.holds.lanes.clear()
                holder.retire()
        locking, hook = self.product.locking, sys.unraisablehook
        attempts, locking.UNDO_ATTEMPTS = locking.UNDO_ATTEMPTS, 0
        sys.unraisablehook = lambda _: (
            None
        )  # a thread may be unwound in a weak reference's callback
        self.scheduler.finish()
        locking.UNDO_ATTEMPTS, sys.unraisablehook = attempts, hook

    # ---- What must hold once the scripts are over

    def check_nothing_is_left(self):
        layout, memory, fail = self.product.layout, self.machine.memory, self.scheduler.fail
        living = {}
        for user in self.users:
            if user.process.alive:
                registry = user.process.scope.registry
                living[registry.slots.liveness.process] = user.name
                for holder in registry.all_holders():
                    if holder.holds.runs or holder.holds.all() or holder.transactions:
                        return fail(f"{user.name} left a lock held, or a transaction open")
                    if any(self.tags_of(holder)):
                        return fail(f"{user.name} left a tag")
                    slot = holder.waiter.address
                    fields = layout.SLOT_PLACE, layout.SLOT_WANTS, layout.SLOT_GUARD
                    if any(memory.get(slot + field) for field in fields):
                        return fail(f"{user.name} left a place, wish or guard")
        return None if self.scenario.kind else self.check_journals(living)

    def tags_of(self, holder):
        layout, memory = self.product.layout, self.machine.memory
        runs = [(holder.waiter.address + layout.SLOT_TAGS, layout.INLINE_TAGS)]
        for page in holder.holds.space.addresses.values():
            runs.append((page + layout.PAGE_TAGS, layout.TAGS_PER_PAGE))
        return [memory.get(first + 8 * at) for first, count in runs for at in range(count)]

    def table(self):
        arena = self.product.arena.Arena(DESCRIPTOR, self.product.layout.LOG_HEAP)
        arena.base = LOG
        return self.product.tables.tables_in(arena, "the log")[0]

    def words(self):
        if self.scenario.kind:
            return [WORDS + 4 * number for number in range(self.scenario.count)]
        extents = self.table().extents_for(0, self.scenario.count)
        return [LOG + each.locks + 4 * at for each in extents for at in range(each.count)]

    def state_at(self, address):
        return self.product.layout.state_of(self.machine.memory.get(address, 0))

    def check_journals(self, living):
        product, layout, fail = self.product, self.product.layout, self.scheduler.fail
        self.scheduler.current = self.users[0].thread  # any will do for these reads
        table, words = self.table(), self.words()
        is_disowned = table.arena.load(layout.LOG_SEGMENT) == self.segment
        for journal in table.journals.all():
            owner = journal.owner()
            if is_disowned and layout.process_of(owner) in living:
                return fail(f"{living[layout.process_of(owner)]} leaked a journal")
            if journal.pending() and not owner:
                return fail("a free journal has a pending entry")
            for number in journal.pending():
                if self.state_at(words[number]) not in (layout.WRITER, layout.NOTICE):
                    return fail(f"record {number} has a pending entry, and its lock no notice")
        span = table.grid.span_within(DATA, 0, self.scenario.count * SIZE)
        if product.witnesses.is_overwritten(table.journals, span):
            return fail("the witnesses call an untouched file overwritten")
        return None
