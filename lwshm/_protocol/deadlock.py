"""Deadlocks: the wait-for graph, read from the slots alone, and the search for a cycle in it.

A node is a wait with no time limit for a mutex or a read-write lock. It points to the waits that
stall its blockers: those that hold the lock against it, and those that it must let go first.
Anyone may release the other kinds, so a wait for one of them has no certain blocker.

A wait can also stall holds in a way that the slots do not show. Only its own search counts those.
"""

from .._holders.holder import Holder
from .._holders.holds import Hold
from .._memory import layout
from .._slots import guard, tags
from .._slots.slots import MANY_SLOTS, Slots, Waiter
from .._system import machine
from .._words.word import OWNED_KINDS, Word
from ..errors import DeadlockError
from . import accounts, waitq
from .waitq import QueueEntry

READING_LIFE = 50_000_000  # half the time before a waiter's first search
ROUND_A_TASK = "the code round the task that waits, in {}"
OUTSIDE_A_LOOP = "a thread that waits for the parallel loop of {}"


class Wait:
    def __init__(self, entry: QueueEntry, holder_id: int, stalls: int, pid_field: int) -> None:
        self.entry = entry
        self.holder_id = holder_id
        self.stalls = stalls
        self.pid_field = pid_field
        self.position = 0  # in its queue's order of service
        self.edges: list[Edge] | None = None


class Edge:
    def __init__(self, source: Wait, target: Wait, queued: bool, breakable: bool) -> None:
        self.source = source
        self.target = target
        self.queued = queued  # the blocker does not hold the lock, but stands ahead in its queue
        # False if the blocker is the target itself. Another in that queue would take its place.
        self.breakable = breakable
        self.blocker = "{}"  # in words, round the target's name


class Graph:
    """One reading of a moving state, so a cycle in it may never have been. See `confirms`."""

    def __init__(self, slots: Slots) -> None:
        self.waits: dict[int, Wait] = {}  # by slot id
        self.queues: dict[int, list[Wait]] = {}  # by key
        self.holds: dict[int, dict[int, tuple[int, int]]] = {}  # by key and slot: owner, tag
        self.of_thread: dict[int, list[Wait]] = {}  # by owner: the waits that stall a thread
        self.of_task: dict[int, list[Wait]] = {}  # by holder id: those that stall a task
        self.own: Wait | None = None  # the wait of whoever is searching
        self.enclosing: set[tuple[int, int]] = set()  # the holds round its task: slot ids and keys
        self.idle: dict[int, int] = {}  # by owner: the threads that wait for its parallel loop
        self.read_waits(slots)
        if self.of_thread or self.of_task:
            self.read_holds(slots)

    def read_waits(self, slots: Slots) -> None:
        lines: dict[int, list[QueueEntry]] = {}
        for slot_id in range(1, slots.used() + 1):
            entry = waitq.read_entry(slots, slot_id)
            if entry is None or layout.kind_of(entry.wants) not in OWNED_KINDS:
                continue
            if waitq.is_waiting(entry) and slots.is_alive(entry.owner):
                waitq.insert_in_order(lines.setdefault(layout.key_of(entry.wants), []), entry)
        for key, entries in lines.items():
            self.queues[key], self.holds[key] = [], {}
            for entry in waitq.chosen_first(entries):
                self.add(slots, entry)

    def add(self, slots: Slots, entry: QueueEntry) -> None:
        address = slots.address(entry.id)
        self.waits[entry.id] = wait = Wait(
            entry,
            machine.load64(address + layout.SLOT_HOLDER),
            machine.load64(address + layout.SLOT_STALLS),
            machine.load64(address + layout.SLOT_PID),
        )
        queue = self.queues[layout.key_of(entry.wants)]
        wait.position = len(queue)
        queue.append(wait)
        if wait.stalls == layout.STALLS_THREAD:
            self.of_thread.setdefault(entry.owner, []).append(wait)
        elif wait.stalls == layout.STALLS_TASK:
            for holder_id in {wait.holder_id, entry.id}:  # two, if it awaits a detached hold
                self.of_task.setdefault(holder_id, []).append(wait)

    def read_holds(self, slots: Slots) -> None:
        for slot_id in range(1, slots.used() + 1):
            owner = slots.owner(slot_id)
            for address in tags.addresses(slots.arena, slot_id, tags.EVERY_LOCK):
                tag = machine.load64(address)
                holds = self.holds.get(layout.key_of(tag))
                if holds is not None and slots.is_alive(owner):
                    holds[slot_id] = owner, tag

    def add_own(self, holder: Holder, waiter: Waiter) -> None:
        """A thread's hold is stalled by a task if that took it, or if its loop runs within it."""
        self.own = self.waits.get(waiter.id)
        if waiter.stalls == layout.STALLS_TASK:
            thread = holder.registry.known()
            for key in self.holds:
                hold = thread.holds.find(key)
                if hold is not None and hold.depth and machine.is_within(hold.context):
                    self.enclosing.add((hold.holder_id, key))

    def edges_from(self, wait: Wait) -> list[Edge]:
        if wait.edges is None:
            wait.edges = []
            if wait.stalls and not self.is_ending(wait):
                self.link_to_holders(wait)
                for other in self.goes_first(wait):
                    self.link(wait, other.holder_id, other.entry.owner, other)
        return wait.edges

    def is_ending(self, wait: Wait) -> bool:
        """It has entered and is about to leave the queue, or is an upgrade that must give way."""
        key = layout.key_of(wait.entry.wants)
        own = self.holds[key].get(wait.holder_id)
        if mode_of(wait) != layout.UPGRADE:
            return own is not None
        return layout.UPGRADE in [mode_of(other) for other in self.queues[key][: wait.position]]

    def link_to_holders(self, wait: Wait) -> None:
        for slot_id, (owner, tag) in self.holds[layout.key_of(wait.entry.wants)].items():
            shares = mode_of(wait) == layout.READ and layout.mode_of(tag) == layout.READ
            if slot_id != wait.holder_id and layout.stage_of(tag) == layout.HELD and not shares:
                self.link(wait, slot_id, owner, None)

    def goes_first(self, wait: Wait) -> list[Wait]:
        key = layout.key_of(wait.entry.wants)
        queue = self.queues[key]
        if mode_of(wait) == layout.UPGRADE:
            return []
        biased = layout.stage_of(wait.entry.wants) == layout.OUT_OF_TURN
        if biased or layout.kind_of(key) != layout.KIND_RWLOCK:
            # A bias, or a releaser's policy, can pass anyone that the lock has not been handed to.
            if self.holds[key]:
                return [other for other in queue if mode_of(other) == layout.UPGRADE]
            first = queue[0]
            due = layout.phase_of(first.entry.place) != layout.HELD_BACK
            return [first] if first is not wait and due and mode_of(first) != layout.READ else []
        found = []
        for position in range(wait.position - 1, -1, -1):
            other = queue[position]
            if mode_of(other) != layout.READ or mode_of(wait) != layout.READ:
                found.append(other)
            if other.stalls and mode_of(other) == layout.WRITE:
                break  # it waits in turn for all who are further ahead
        return found

    def link(self, wait: Wait, holder_id: int, owner: int, ahead: Wait | None) -> None:
        for target in self.of_thread.get(owner, []) + self.of_task.get(holder_id, []):
            self.edges_from(wait).append(Edge(wait, target, ahead is not None, target is not ahead))
        is_enclosing = (holder_id, layout.key_of(wait.entry.wants)) in self.enclosing
        if self.own is not None and (is_enclosing or owner in self.idle):
            edge = Edge(wait, self.own, ahead is not None, True)
            edge.blocker = ROUND_A_TASK if is_enclosing else OUTSIDE_A_LOOP
            self.edges_from(wait).append(edge)

    def cycle_through(self, start: Wait) -> list[Edge] | None:
        """The shortest cycle that ending this wait would break, beginning with it."""
        reached_by: dict[Wait, Edge] = {}
        frontier = [start]
        for wait in frontier:
            for edge in self.edges_from(wait):
                if edge.target is start and edge.breakable:
                    return path_to(edge, reached_by)
                if edge.target is not start and edge.target not in reached_by:
                    reached_by[edge.target] = edge
                    frontier.append(edge.target)
        return None

    def confirms(self, cycle: list[Edge]) -> bool:
        """Whether a cycle from an earlier reading is in this one too, which makes it real.

        Each member was in one wait from before that reading's holds until after them, and cannot
        have released anything meanwhile. So there was an instant at which every edge held.
        """
        for edge in cycle:
            source, target = self.same_as(edge.source), self.same_as(edge.target)
            if source is None or target is None or not self.has_edge(source, target):
                return False
        return True

    def same_as(self, earlier: Wait) -> Wait | None:
        wait = self.waits.get(earlier.entry.id)
        if wait is None or wait.entry.owner != earlier.entry.owner:
            return None
        same = layout.ticket_of(wait.entry.place) == layout.ticket_of(earlier.entry.place)
        return wait if same else None

    def has_edge(self, source: Wait, target: Wait) -> bool:
        return target in [edge.target for edge in self.edges_from(source)]


def mode_of(wait: Wait) -> int:
    return layout.mode_of(wait.entry.wants)


def path_to(last: Edge, reached_by: dict[Wait, Edge]) -> list[Edge]:
    path = [last]
    while last.source in reached_by:
        last = reached_by[last.source]
        path.append(last)
    return path[::-1]


def cycles(slots: Slots) -> list[list[Edge]]:
    """Real cycles, enough of them to have every wait that could break one."""
    graph = Graph(slots)
    found = []
    covered: set[Wait] = set()
    for wait in graph.waits.values():
        cycle = None if wait in covered else graph.cycle_through(wait)
        if cycle is not None:
            found.append(cycle)
            covered.update([edge.source for edge in cycle])
    return list(filter(Graph(slots).confirms, found)) if found else []


# ---- A waiter's own search, which breaks a deadlock by giving up


def search(word: Word, holder: Holder, hold: Hold, waiter: Waiter) -> bool:
    """Raises if this wait is the one to end. False if another member is deciding just now."""
    names, slots = word.attrs.scope.names, holder.slots
    if names is None or not may_block_others(holder, hold, waiter):
        return True
    idle = idle_threads(holder)
    graph = own_graph(holder, waiter, idle)
    cycle = None if graph.own is None else graph.cycle_through(graph.own)
    if cycle is None:
        return True
    # Only one member at a time confirms and withdraws, so the next finds the cycle gone. The guard
    # is that of the cycle's first lock, so that a process stopped here delays no other cycle.
    keys = [layout.key_of(edge.source.entry.wants) for edge in cycle]
    if not guard.take(slots, waiter, min(keys)):
        return False
    still_idle = dict(idle.items() & idle_threads(holder).items())
    real = own_graph(holder, waiter, still_idle).confirms(cycle)
    if real:
        machine.store64(waiter.address + layout.SLOT_STALLS, 0)
    guard.drop(waiter)
    if real:
        accounts.note_deadlock(slots, word, waiter, others_in(cycle))
        raise DeadlockError(spelled_out(cycle, names(keys)))
    return True


def others_in(cycle: list[Edge]) -> list[int]:
    """Their pids, from the one that is in the searcher's way."""
    pids = []
    for edge in cycle[:-1] or cycle:
        pids.append(layout.pid_of(edge.target.pid_field))
    return pids


def own_graph(holder: Holder, waiter: Waiter, idle: dict[int, int]) -> Graph:
    graph = Graph(holder.slots)
    graph.add_own(holder, waiter)
    graph.idle = idle
    return graph


def idle_threads(holder: Holder) -> dict[int, int]:
    return {} if holder.opening is None else holder.opening.idle_threads()


def may_block_others(holder: Holder, hold: Hold, waiter: Waiter) -> bool:
    """Whether anyone may be waiting for this holder. It spares most waiters the graph."""
    slots = holder.slots
    if holder.stalls_others(waiter) or idle_threads(holder):
        return True
    if waiter.stalls == layout.STALLS_TASK and thread_of(holder).holds.count_locks():
        return True
    if not hold.depth and holder.holds.count_locks() == 1:
        return False  # it holds nothing
    if slots.used() > MANY_SLOTS and holder.holds.others < MANY_SLOTS:
        wanted = lately_wanted(slots)
        for own in holder.holds.all():
            if own.key in wanted and (own is not hold or hold.depth):
                return True
        return False
    for slot_id in range(1, slots.used() + 1):
        wants = machine.load64(slots.address(slot_id) + layout.SLOT_WANTS)
        if wants and slot_id != waiter.id:
            other = holder.holds.find(layout.key_of(wants))
            if other is not None and (other is not hold or hold.depth):
                return True
    return False


def thread_of(holder: Holder) -> Holder:
    return holder.registry.known()  # type: ignore[no-any-return]


def lately_wanted(slots: Slots) -> set[int]:
    """The keys of the locks that have waiters. One reading serves all who search at that time.

    The last to join a cycle has waited longer than the reading is old, so it misses no member.
    """
    if machine.now() - slots.wanted_at > READING_LIFE:
        began, wanted = machine.now(), set()
        for slot_id in range(1, slots.used() + 1):
            wanted.add(layout.key_of(machine.load64(slots.address(slot_id) + layout.SLOT_WANTS)))
        slots.wanted, slots.wanted_at = wanted, began
    return slots.wanted


def spelled_out(cycle: list[Edge], names: list[str]) -> str:
    steps = "; ".join(
        f"{who(edge.source.pid_field, edge.source.entry.owner)} waits for {name!r}, "
        f"{'behind' if edge.queued else 'held by'} "
        f"{edge.blocker.format(who(edge.target.pid_field, edge.target.entry.owner))}"
        for edge, name in zip(cycle, names, strict=True)
    )
    return (
        f"deadlock: {steps}. The first of these waits was given up. Release what you hold, and "
        "take locks in the same order everywhere"
    )


def who(pid_field: int, owner: int) -> str:
    pid, tid = layout.pid_of(pid_field), layout.tid_of(owner)
    return f"pid {pid}" if tid in (pid, 0) else f"pid {pid} (thread {tid})"
