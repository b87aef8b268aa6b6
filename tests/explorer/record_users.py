"""What the scenarios of records and batches are written in: the product's calls, each checked."""

import contextlib
import traceback

from .record_kernels import Escape, Kernel
from .scheduler import Interrupt, Over

DATA = 3 << 40  # where every process has the records
SIZE = 2  # of one: enough to be torn
SHORT = 0.0005  # a timeout that ends before the first slice does


def first_value(number):
    return number + 1


class RecordsModel:
    """For an `Oracle`. A state is the pairs of a number and a value that have been committed."""

    def look(self, state, number):
        yield state, dict(state).get(number, first_value(number))

    def commit(self, state, seen, written):
        if all(dict(state).get(number, first_value(number)) == value for number, value in seen):
            yield tuple(sorted(dict(state + written).items())), None


class Failure(Exception):
    """What a block raises of its own accord."""


class Ledger:
    """What one transaction, with all that is nested in it, should have done to its records."""

    def __init__(self):
        self.seen = {}
        self.values = {}
        self.by_handlers = set()
        self.is_ending = False

    def as_call(self):
        return "commit", tuple(self.seen.items()), tuple(self.values.items())


class User:
    """A thread. Its script is a tuple of steps, each of which is a function of the user."""

    def __init__(self, world, name, process):
        self.world = world
        self.name = self.caller = name
        self.process = process
        self.thread = self.kernel = None
        self.errors = world.product.errors

    def live(self, script):
        try:
            self.world.take_gil()
            for step in script:
                with contextlib.suppress(Interrupt):  # what follows must find nothing amiss
                    self.attempt(step)
        except Over:
            pass
        except Exception:
            with contextlib.suppress(Over):
                self.world.scheduler.fail(f"{self.name} raised:\n{traceback.format_exc()}")
        finally:
            self.process.gil = None

    def attempt(self, step):
        try:
            step(self)
        except Failure:
            pass
        except self.errors.DeadlockError:
            if not self.world.scenario.detects:
                raise

    def handle_signal(self, script):
        caller, self.caller = self.caller, f"{self.name}'s handler"
        try:
            for step in script:
                self.attempt(step)
        finally:
            self.caller = caller

    def do(self, steps):
        for step in steps:
            step(self)

    def run_kernel(self, steps):
        outer, self.kernel = (
            self.kernel,
            Kernel(self.world, self.process.records or self.process.rows),
        )
        try:
            with contextlib.suppress(Escape):
                for step in steps:
                    self.attempt(step)
        finally:
            inner, self.kernel = self.kernel, outer
            inner.close()

    def check(self, holds, message):
        if not holds:
            self.world.scheduler.fail(message)

    @contextlib.contextmanager
    def asking(self, timeout):
        """Around a call or a block. If its time runs out, the script goes on."""
        timed, self.thread.timed, self.thread.audits = self.thread.timed, timeout is not None, 0
        try:
            yield
        except self.errors.LockTimeoutError:
            if timeout is None:
                raise
        finally:
            self.thread.timed, self.thread.audits = timed, 0

    def work(self):
        """A step of the user's own, at which even the native machine runs handlers."""
        self.world.cut(None)

    def mark(self, event):
        self.thread.history = hash((self.thread.history, event))

    # ---- Setting the scene

    def pause(self):
        self.world.machine.yield_cpu()

    def linger(self):
        self.mark("linger")
        self.world.scheduler.linger()
        self.mark("then")

    def outlive(self, names):
        threads = self.world.scheduler.threads
        self.mark("outlive")
        self.world.scheduler.block(lambda: all(threads[name].ended for name in names))
        self.mark("then")

    def die(self):
        self.world.kill_only(self.process)

    def end_thread(self):
        """What the thread-end hook does. The blocks that are open never end."""
        registry, scheduler = self.process.scope.registry, self.world.scheduler
        self.thread.is_ending = scheduler.audits_allowed = self.world.has_faults = True
        self.is_gone()
        registry.on_thread_exit(registry.known())
        self.thread.ended, self.process.gil = True, None
        scheduler.hub.switch()

    def is_gone(self):
        raise NotImplementedError


class RecordUser(User):
    def __init__(self, world, name, process):
        super().__init__(world, name, process)
        self.ledgers = {}  # by the product's attempt, which a handler's block may or may not join
        self.blocks = []  # of the open ones: the block, its ledger, and the values before it
        self.next_value = 16 + 30 * len(world.users)

    def open(self):
        while self.process.records is None:
            with contextlib.suppress(Interrupt):
                self.world.open_records(self)

    def is_gone(self):
        for caller in (f"{self.name}'s handler", self.name):
            self.world.oracle.is_cut(caller)

    def peek(self, number):
        """With no step. Its lock is held, so a change that could tear this shows at other times."""
        first, *rest = (self.world.machine.memory[DATA + SIZE * number + at] for at in range(SIZE))
        self.check(set(rest) == {first}, f"no whole transactions leave record {number} torn")
        self.mark(first)
        return first

    def look(self, number):
        for ledger in self.ledgers.values():
            # A handler cannot be told from the block's own code, so it sees what that would.
            if number in ledger.values and ledger.is_ending:
                return None
            if number in ledger.values:
                is_own = self.peek(number) == ledger.values[number]
                self.check(is_own, f"record {number} changed under {self.caller}")
                return None
        return self.look_up(number)

    def look_up(self, number):
        value, oracle, caller = self.peek(number), self.world.oracle, f"{self.caller}'s look"
        oracle.calls[caller] = "look", number
        self.check(
            oracle.returns(caller, value),
            f"no whole transactions leave {value} in record {number}, where {self.caller} saw it",
        )
        return value

    def read(self, numbers, steps, timeout):
        with self.asking(timeout), self.process.records.read(*numbers, timeout=timeout):
            for number in numbers:
                self.look(number)
            self.work()
            self.do(steps)
            for number in numbers:
                self.look(number)

    def write(self, numbers):
        _, ledger, before = self.blocks[-1]
        for number in numbers:
            if number not in ledger.seen:
                ledger.seen[number] = ledger.values[number] = self.look_up(number)
            self.look(number)
            before.setdefault(number, ledger.values[number])
            if self.caller != self.name:
                ledger.by_handlers.add(number)
            ledger.values[number] = self.next_value = self.next_value % 255 + 1
            handler, self.thread.handler = self.thread.handler, None
            try:
                self.world.machine.write_bytes(DATA + SIZE * number, [self.next_value] * SIZE)
            finally:
                self.thread.handler = handler
        self.work()

    def add(self, numbers):
        """The block survives a timeout, and any exception but a deadlock."""
        block = self.blocks[-1][0]
        self.thread.audits = 0
        try:
            block.add(*numbers)
        except (Interrupt, self.errors.LockTimeoutError):
            return
        self.write(numbers)

    def transact(self, numbers, steps, timeout, kernel=None):
        with self.asking(timeout):
            if any(not ledger.is_ending for ledger in self.ledgers.values()) and self.blocks:
                with contextlib.suppress(Failure):
                    self.run_block(numbers, steps, timeout, kernel)
            else:
                self.run_block(numbers, steps, timeout, kernel)

    def run_block(self, numbers, steps, timeout, kernel=None):
        oracle, depth, known = self.world.oracle, len(self.blocks), set(self.ledgers)
        ledger, before, outcomes, is_outermost = None, {}, {"undone"}, False
        try:
            with (kernel or self.process.records).transaction(*numbers, timeout=timeout) as block:
                is_handler = self.caller != self.name
                is_outermost = block._savepoint is None if is_handler else not depth
                ledger = self.ledgers.setdefault(block._attempt, Ledger())
                self.blocks.append((block, ledger, before))
                try:
                    self.write(numbers)
                    self.do(steps)
                    for number in ledger.values:
                        self.look(number)
                    outcomes = {"undone", "kept"}  # an exception in its end can leave either
                    if is_outermost:
                        oracle.calls[self.caller] = ledger.as_call()
                finally:
                    was_ending, ledger.is_ending = ledger.is_ending, True
            outcomes = {"kept"}
        finally:
            del self.blocks[depth:]
            if not self.world.scheduler.over:
                if ledger is not None and not is_outermost:
                    self.end_nested(ledger, before, outcomes)
                    ledger.is_ending = was_ending
                elif is_outermost or (self.caller == self.name and not depth):
                    self.ledgers = {key: self.ledgers[key] for key in self.ledgers if key in known}
                    self.end_outermost(outcomes)

    def end_outermost(self, outcomes):
        oracle = self.world.oracle
        if outcomes == {"kept"}:
            self.check(oracle.returns(self.caller, None), f"{self.caller} committed on stale data")
        else:
            oracle.is_cut(self.caller)

    def end_nested(self, ledger, before, outcomes):
        now = {number: self.peek(number) for number in before}
        if "kept" in outcomes and now == {number: ledger.values[number] for number in before}:
            if self.caller == self.name:
                self.blocks[-1][2].update(before | self.blocks[-1][2])
        else:
            is_undone = "undone" in outcomes and now == before
            self.check(is_undone, f"{self.caller}'s nested block is not {' or '.join(outcomes)}")
            ledger.values.update(before)
        if self.caller == self.name:
            # A handler that came as the block began or ended may have been inside it, or outside.
            for number in ledger.by_handlers - before.keys():
                if self.peek(number) == ledger.seen[number]:
                    ledger.values[number] = ledger.seen[number]
        elif self.name in self.world.oracle.calls and self.blocks[-1][1] is ledger:
            self.world.oracle.calls[self.name] = ledger.as_call()  # just before the commit

    def take_stock(self):
        """After all the others: the records are whole, and every journal can be used again."""
        records = self.process.records
        numbers, journals = range(len(records)), records._view.journals
        for number in numbers:
            with records.read(number, timeout=0):
                self.look(number)
        self.check(not journals.pending(), "an entry is pending after its record was read")
        capacities = [journal.capacity for journal in journals.all()]
        for capacity in sorted(set(capacities)):
            self.run_block(numbers[:capacity], (), 0)
        self.check(len(journals.all()) == len(capacities), "a journal is not used again")
        self.run_block(numbers, (), 0)


class ArrayUser(User):
    """Holds batches of an array's locks."""

    def open(self):
        if self.process.rows is None:
            self.world.open_array(self)

    def is_gone(self):
        inside = self.world.inside
        self.world.spoiled |= {n for name, n, writes in inside if name == self.name and writes}
        inside[:] = [entry for entry in inside if entry[0] != self.name]

    def repair(self, lock):
        self.check(self.world.has_faults, f"{self.name} was told of a death, and no writer died")
        self.work()
        self.world.spoiled.discard(self.world.product.handle.index_of(lock))

    def hold(self, numbers, steps, timeout, writes, kernel=None):
        world, rows = self.world, kernel or self.process.rows
        mode = {} if world.scenario.kind == "mutex" else {"write": writes}
        entries = [(self.name, number, writes) for number in numbers]
        with self.asking(timeout), rows.hold(list(numbers), timeout=timeout, **mode):
            for name, number, other_writes in world.inside:
                clashes = name != self.name and number in numbers and (writes or other_writes)
                self.check(not clashes, f"{self.name} is in lock {number} together with {name}")
            self.check(world.spoiled.isdisjoint(numbers), f"{self.name} was not told of a death")
            world.inside += entries
            try:
                self.thread.wrote = True
                self.work()
                self.do(steps)
            finally:
                for entry in entries:
                    if entry in world.inside:
                        world.inside.remove(entry)

    def take_stock(self):
        for number in range(self.world.scenario.count):
            with self.process.rows.hold(number, timeout=0):
                self.check(number not in self.world.spoiled, "Z was not told of a death")
