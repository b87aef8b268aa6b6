"""One run of a scenario on a list or a table, with every result checked against a model."""

import contextlib
import functools
import traceback

from .machine import BASE, Machine
from .scheduler import Interrupt, Over, Scheduler, Thread
from .structure_models import FULL, ListModel, TableModel
from .world import Process

ADDRESS = 1 << 40  # where every process has the structure
ITEM_SIZE = 2  # enough to be torn
REFUSED = "DeadlockError"


class Oracle:
    """Checks that each call takes effect at one moment between its start and its end.

    A call that is cut short by a death or an exception has taken effect by then, or never does.
    It keeps every explanation of the run so far: a state, and the results of the calls under way
    that have taken effect in it.
    """

    def __init__(self, model):
        self.model = model
        self.calls = {}  # by caller
        self.explanations = frozenset([((), frozenset())])

    def state(self):
        return frozenset(self.calls.items()), self.explanations

    def contents(self):
        return {state for state, _ in self.extended()}

    def extended(self):
        """With any of the calls under way taking effect now, in any order."""
        found, new = set(self.explanations), list(self.explanations)
        while new:
            state, results = new.pop()
            for caller in self.calls.keys() - dict(results).keys():
                method, *arguments = self.calls[caller]
                for after, result in getattr(self.model, method)(state, *arguments):
                    explanation = after, results | {(caller, result)}
                    if explanation not in found:
                        found.add(explanation)
                        new.append(explanation)
        return found

    def ends(self, caller, fits):
        """Whether anything still explains the run."""
        self.explanations = frozenset(
            (state, frozenset(pair for pair in results if pair[0] != caller))
            for state, results in self.extended()
            if fits(results)
        )
        self.calls.pop(caller, None)
        return bool(self.explanations)

    def returns(self, caller, result):
        return self.ends(caller, lambda results: (caller, result) in results)

    def is_cut(self, caller):
        self.ends(caller, lambda results: True)

    def is_refused(self, caller):
        return self.ends(caller, lambda results: caller not in dict(results))


class User:
    """A thread that makes calls, each of which is a method's name and its arguments."""

    def __init__(self, world, name, process):
        self.world = world
        self.name = name
        self.process = process
        self.thread = None
        options = world.product.options
        origin = options.Origin(None, "", (), options.Options("mutex", {"patience": 0}), str)
        self.location = functools.partial(world.product.location.Location, origin)
        self.structure = None

    def live(self, script):
        try:
            script()
        except (Interrupt, Over):
            pass
        except Exception:
            with contextlib.suppress(Over):
                self.world.scheduler.fail(f"{self.name} raised:\n{traceback.format_exc()}")

    def check(self, holds, message):
        if not holds:
            self.world.scheduler.fail(message)

    def make_calls(self, calls):
        for call in calls:
            if call[0] in ("walk", "walk_back"):
                getattr(self, call[0])()
            else:
                self.make_call(self.name, call)

    def make_call(self, caller, call):
        oracle = self.world.oracle
        oracle.calls[caller] = call
        self.thread.audits = 0
        try:
            result = self.perform(*call)
        except Interrupt:
            oracle.is_cut(caller)
            raise
        except (LookupError, self.world.product.errors.LwshmError) as error:
            result = type(error).__name__
        if result == REFUSED and caller != self.name:
            self.check(oracle.is_refused(caller), f"{caller}'s refused {call} took effect")
        else:
            self.check(oracle.returns(caller, result), f"{caller}'s {call} cannot give {result!r}")
        return result

    def check_walk(self, seen, in_order):
        """Nothing is put back, so what was there at first and still is was there throughout."""
        self.check(len(set(seen)) == len(seen), f"a walk saw something twice: {seen}")
        steady = [
            item
            for item in self.world.initial
            if all(item in self.members(state) for state in self.world.oracle.contents())
        ]
        kept = in_order([item for item in seen if item in steady])
        self.check(kept == in_order(steady), f"a walk saw {seen}, and not all of {steady}")

    def take_stock(self):
        """A newcomer, after all the others: the contents agree, and all the storage is there."""
        self.open()
        self.make_call(self.name, ("len",))
        self.check_contents()
        for number in range(self.world.scenario.capacity + 1):
            result = self.make_call(self.name, self.filler(bytes([number])))
        self.check(result == FULL, "it holds more than its capacity")
        self.check_contents()
        for _ in range(self.world.scenario.capacity + 1):
            self.make_call(self.name, self.emptier)

    def check_contents(self):
        contents, oracle = self.contents(), self.world.oracle
        self.check(contents in oracle.contents(), f"no order of the calls leaves {contents}")
        oracle.explanations = frozenset([(contents, frozenset())])


class ListUser(User):
    model = ListModel
    emptier = ("pop",)

    def open(self):
        product = self.world.product
        sizes = product.layout.make_sizes(self.world.scenario.capacity, 0, ITEM_SIZE)
        location = self.location(self.process.scope, ADDRESS, 1, 0)
        self.structure = product.linked_list.make_list(location, sizes, 0)

    def filler(self, item):
        return "append", item

    def members(self, items):
        return items

    def perform(self, method, *arguments):
        chain, spots = self.structure, self.world.spots
        if method == "len":
            return len(chain)
        if method in ("insert_before", "insert_after", "remove", "item"):
            node = self.world.product.linked_list.node_at(chain, spots[arguments[0]])
            if method == "item":
                return node.item
            arguments = node, *arguments[1:]
        result = getattr(chain, method)(*arguments)
        if not method.startswith(("append", "insert")):
            return result
        spots[arguments[-1]] = result._spot
        return None

    def walk(self):
        self.check_walk(list(iter(self.structure)), list)

    def walk_back(self):
        self.check_walk(list(reversed(self.structure))[::-1], list)

    def contents(self):
        # Backwards first, since a step forwards mends what a step backwards must cope with.
        items = tuple(reversed(self.structure))[::-1]
        self.check(items == tuple(self.structure), "the two directions disagree")
        return items


class TableUser(User):
    model = TableModel
    emptier = ("popitem",)

    def open(self):
        product = self.world.product
        sizes = product.layout.make_sizes(self.world.scenario.capacity, 1, ITEM_SIZE)
        location = self.location(self.process.scope, ADDRESS, 1, 0)
        self.structure = product.hash_table.make_table(location, sizes)

    def filler(self, key):
        return "set", key, b"00"

    def members(self, pairs):
        return dict(pairs)

    def perform(self, method, *arguments):
        special = {"len": "__len__", "set": "__setitem__"}
        return getattr(self.structure, special.get(method, method))(*arguments)

    def walk(self):
        self.check_walk(list(iter(self.structure)), sorted)

    def contents(self):
        return tuple(sorted(iter(self.structure.items())))


class StructureWorld:
    def __init__(self, product, scenario, strategy, budget):
        self.product = product
        self.scenario = scenario
        self.scheduler = Scheduler(strategy, budget)
        self.machine = Machine(product, self.scheduler, scenario.native)
        self.oracle = Oracle(scenario.user.model(scenario.capacity))
        self.initial = scenario.initial
        self.spots = {}  # by item
        self.users = []
        self.slots = len(scenario.contenders) + 1
        self.scheduler.on_death = self.died
        self.scheduler.on_exception = lambda thread: None
        self.scheduler.state = self.state
        layout = product.layout
        self.machine.write(BASE + layout.HEAP_TOP, layout.heap_offset(self.slots))
        for slot_id in range(1, self.slots + 1):
            slot = BASE + layout.slot_offset(slot_id)
            self.machine.constant.add(slot + layout.SLOT_PID)
        self.machine.skip_hints(layout, self.slots)
        for tally in (layout.TALLY_ADDED, layout.TALLY_REMOVED):
            self.machine.write(ADDRESS + tally, layout.make_tally(scenario.total, 0))

    def died(self, thread):
        self.oracle.is_cut(f"{thread.name}'s handler")
        self.oracle.is_cut(thread.name)

    def state(self):
        threads = tuple(
            thread.process.alive
            if thread.ended
            else (thread.history, thread.audits, thread.stopped, thread.ready is None)
            for thread in self.scheduler.threads.values()
        )
        return self.machine.digest, threads, self.oracle.state(), self.scheduler.audits_allowed

    def run(self):
        """What went wrong, or None."""
        scheduler = self.scheduler
        try:
            for name, calls in self.scenario.contenders.items():
                self.enrol(name, calls)
            scheduler.exploring = True
            if scheduler.run():
                scheduler.exploring = False
                self.check_nothing_is_held()
            if not scheduler.over:
                self.start("Z", lambda user: user.take_stock())
                scheduler.run()
        finally:
            for user in self.users:  # so that finalizers find nothing to do
                for holder in user.process.scope.registry.threads.values():
                    holder.retire()
            attempts, self.product.locking.UNDO_ATTEMPTS = self.product.locking.UNDO_ATTEMPTS, 0
            scheduler.finish()
            self.product.locking.UNDO_ATTEMPTS = attempts
        return scheduler.failure

    def enrol(self, name, calls):
        user = self.start(name, lambda user: user.make_calls(calls))
        user.process.scope.registry.current()
        user.open()
        if len(self.users) == 1:
            user.make_calls(map(user.filler, self.initial))
            if self.scenario.handler:
                caller = f"{name}'s handler"
                user.thread.handler = lambda: user.make_call(caller, self.scenario.handler)

    def start(self, name, script):
        user = self.scenario.user(self, name, Process())
        user.thread = Thread(name, user.process, lambda: user.live(lambda: script(user)))
        self.scheduler.threads[name] = self.scheduler.current = user.thread
        user.process.attach(self.product, self.slots)
        self.users.append(user)
        return user

    def check_nothing_is_held(self):
        for user in self.users:
            holders = user.process.scope.registry.threads.values()
            if user.process.alive and any(holder.holds.all() for holder in holders):
                self.scheduler.fail(f"{user.name} left a lock held or awaited")
