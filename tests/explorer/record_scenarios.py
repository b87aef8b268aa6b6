"""Who does what with records, and with batches of an array's locks."""

from dataclasses import dataclass, field, replace

from . import cuts
from .record_kernels import Escape
from .record_users import SHORT, Failure, User
from .record_world import RecordWorld

TINY = (
    ("_memory.layout", "INLINE_TAGS = 8", "INLINE_TAGS = 2"),
    ("_memory.layout", "TAGS_PER_PAGE = (PAGE_SIZE - PAGE_TAGS) // 8", "TAGS_PER_PAGE = 2"),
    ("_slots.census", "MANY_TAGS = 64", "MANY_TAGS = 2"),
    ("_protocol.recovery", "EARLY_AUDITS = 64", "EARLY_AUDITS = 2"),
    ("records.journals", "SMALLEST_JOURNAL = 512", "SMALLEST_JOURNAL = 64"),  # two entries
    ("records.tables", "_EXTENT_STEP = 1024", "_EXTENT_STEP = 2"),
    ("records.opening", 'Options("rwlock", {})', 'Options("rwlock", {"patience": 0})'),
)
RUNS = (("_handles.batches", "FEW = 8", "FEW = 1"),)
# A lane soon runs out of tags, and spins though nobody else is patient.
KERNELS = (
    ("_kernels.lanes", "LEAST_ROOM = 4", "LEAST_ROOM = 2"),
    ("_kernels.lanes", "SPINS if attrs.patience else 0", "1"),
)
# Their racy checksums would multiply the states, in scenarios that are not about them.
NO_WITNESSES = (
    ("_memory.layout", "\nWITNESSES = 5", "\nWITNESSES = 0"),
    ("records.witnesses", "    earlier = journal.last_count()\n", "    return\n"),
)
CUTS = tuple(
    (f"records.{name}", None, cuts.after_every_call)
    for name in ("attempts", "blocks", "journals", "record_locks", "rollback")
)


@dataclass(frozen=True)
class Scenario:
    contenders: dict  # name: steps. A and a share a process
    count: int = 4  # of records or locks
    kind: str = ""  # of an array's locks; otherwise they are records
    native: bool = True  # or portable: no fast path, and exceptions and handlers at any step
    is_cut: bool = False  # portable, and they come after any call of `records` too
    has_runs: bool = False  # for any two locks
    has_kernels: bool = False
    detects: bool = False  # deadlocks
    witnessed: bool = False
    handler: tuple = ()  # the steps of the first contender's signal handler
    views: dict = field(default_factory=dict)  # name: how many records it has, if not all
    # If there are any, a death kills everyone, the segment is lost, and these open the records.
    newcomers: dict = field(default_factory=dict)
    world = RecordWorld

    @property
    def edits(self):
        # That module asks at its import, and so needs a copy for each machine.
        machine = ("records.blocks", "if not machine.NATIVE:", f"if {not self.native}:")
        edits = (*TINY, machine) + RUNS * self.has_runs + CUTS * self.is_cut
        edits += KERNELS * self.has_kernels
        return edits if self.witnessed else edits + NO_WITNESSES


def among(*scripts, **settings):
    return Scenario(dict(zip("ABC", scripts, strict=False)), **settings)


# ---- Steps. The arguments of a block are its numbers, and then the steps inside it


def _split(arguments):
    numbers = tuple(each for each in arguments if isinstance(each, int))
    return numbers, arguments[len(numbers) :]


def tx(*arguments, timeout=None):
    """It writes to each of its records."""
    return lambda me: me.transact(*_split(arguments), timeout)


def read(*arguments, timeout=None):
    return lambda me: me.read(*_split(arguments), timeout)


def hold(*arguments, timeout=None):
    return lambda me: me.hold(*_split(arguments), timeout, True)


def share(*arguments, timeout=None):
    return lambda me: me.hold(*_split(arguments), timeout, False)


def kernel(*steps):
    """Inside it, `begin`, `take` and `take_shared` stand for `tx`, `hold` and `share`."""
    return lambda me: me.run_kernel(steps)


def begin(*arguments, timeout=None):
    return lambda me: me.transact(*_split(arguments), timeout, me.kernel)


def take(*arguments, timeout=None):
    return lambda me: me.hold(*_split(arguments), timeout, True, me.kernel)


def take_shared(*arguments, timeout=None):
    return lambda me: me.hold(*_split(arguments), timeout, False, me.kernel)


def add(*numbers):
    return lambda me: me.add(numbers)


def after(names):
    return lambda me: me.outlive(names)


def fail(me):
    raise Failure


def escape(me):
    raise Escape


die, end, linger, pause = User.die, User.end_thread, User.linger, User.pause


def mending(name, live=None):
    """This one recovers a dead run, and so audits A's live one early, and with no scan."""
    mender = [after("B"), hold(0, 1, 2, 3, timeout=SHORT)]
    contenders = {"A": [live or hold(3, 4, after(name))], "B": [hold(0, 1, 2, die)], name: mender}
    return Scenario(contenders, count=5)


RECORDS = {
    "transfers": among([tx(0, 1)], [tx(1, 2)]),
    "same-pair": among([tx(0, 1), read(0, 1)], [tx(0, 1, fail), tx(1)]),
    "readers": among([tx(0, 1)], [read(0, 1)], [read(1)]),
    "undone": among([tx(0, 1, fail)], [read(0, 1)]),
    "dead-writer": among([tx(0, 1, die)], [after("A"), tx(0)], [after("A"), read(0, 1)]),
    "rolled-back": among([tx(0, 1, die)], [after("A"), tx(0)], [after("B"), tx(1), read(0)]),
    "grows": among([tx(0, 1, add(2))], [tx(0), read(1, 2)]),
    "grows-undone": among([tx(1, add(0), add(2, 1), fail)], [read(2)]),
    "twins": among([tx(0, 1, add(2), add(3))], [after("A"), tx(0), tx(1, 2, 3)]),
    "cycle": among([tx(0, linger, add(1)), tx(0)], [tx(1, add(0)), tx(1)], detects=True),
    "add-gives-up": among([tx(2, after("B"))], [tx(0, add(1, 2), add(3), timeout=SHORT), tx(1)]),
    "entry-gives-up": among([tx(1, after("B"))], [tx(0, 1, timeout=SHORT), read(2)]),
    "try-fails": among([tx(1, after("B"))], [tx(0, 1, timeout=0)], count=2),
    "add-then-other": among([tx(0, add(1), linger, fail)], [tx(1, timeout=SHORT)]),
    # B gives up with the dead writer's record in its hand.
    "notice-kept": among(
        [tx(0, die)], [after("A"), linger, read(0, 1, timeout=SHORT)], [tx(1, after("B"))]
    ),
    "nested": among([tx(0, tx(0, 1, fail), tx(1, 2))], [read(0, 1)]),
    "nested-deep": among([tx(0, tx(1, tx(0, 2), read(0, 3), fail))], [tx(2)]),
    "nested-undone": among([tx(0, tx(0, 1), fail)], [tx(1)]),
    "thread-ends": among([tx(0, 1, end)], [tx(2), tx(1)]),
    "siblings": Scenario({"A": [tx(0, 1, 2, pause, end)], "a": [read(0, 1, 2)], "B": [tx(2, 3)]}),
    "take-over": among([tx(0, 1, die)], [after("A"), tx(2)], [after("A"), tx(3), read(0)]),
    # B may try for the journal while C has one of its records, and has yet to undo that.
    "still-pending": among([tx(0, 1, die)], [after("A"), tx(2)], [after("A"), tx(1)]),
    "short-view": among(
        [tx(1, 2, die)], [after("A"), tx(0), read(1)], [after("A"), tx(3)], views={"B": 2}
    ),
    "out-of-sight": among([tx(2, die)], [after("A"), tx(0)], count=3, views={"B": 1}),
    "two-extents": among([tx(0, 1)], [tx(0, 1, 2, 3), read(1, 2)], views={"A": 2}),
    "many-dead": among([tx(0, 1, 2, 3, die)], [after("A"), read(0, 1, 2, 3)], [after("A"), tx(3)]),
    "witnesses": among([tx(0, 1), tx(2)], [tx(1, 3, fail), tx(3)], witnessed=True),
    "witnesses-renewed": among([tx(7), tx(2, 3, 4), tx(0, 1, 5), tx(7)], count=8, witnessed=True),
    "lost": among(
        [tx(0, 1), tx(1, add(2, 3))], [tx(2)], newcomers={"N": [tx(0, 3)]}, witnessed=True
    ),
    "lost-two-newcomers": among(
        [tx(0, 1, die)], newcomers={"M": [tx(1)], "N": [read(0, 1)]}, witnessed=True
    ),
    "lost-short-view": among(
        [tx(1, 2, die)], newcomers={"N": [tx(0, 1)]}, views={"N": 2}, witnessed=True
    ),
    # The larger journal is used twice, so the older one's witnesses are stale.
    "lost-stale-witnesses": among(
        [tx(7), tx(2, 3, 4), tx(0, 1, 5, die)], count=8, newcomers={"N": []}, witnessed=True
    ),
}
RECORDS |= {
    name: among(*scripts, handler=handler, detects=True)
    for name, (handler, *scripts) in {
        "handler-transacts": ((tx(2, 3, timeout=SHORT),), [tx(0, 1)], [tx(1, 2)]),
        "handler-same-records": ((tx(0, 1, timeout=SHORT),), [tx(0, 1), tx(0, fail)]),
        "handler-reads": ((read(0, 1, timeout=SHORT),), [tx(0, add(1))], [tx(1)]),
        "handler-in-nested": ((tx(3, timeout=SHORT),), [tx(0, tx(0, 1, fail), tx(1, 2))]),
        "handler-in-rollback": (
            (read(0, timeout=SHORT), tx(2, timeout=SHORT)),
            [after("B"), read(0, 1)],
            [tx(0, 1, die)],
        ),
        "handler-reuses-journal": (
            (read(0, 1, timeout=SHORT), tx(2, timeout=SHORT)),
            [after("B"), read(0, 1)],
            [tx(0, 1, die)],
        ),
        "handler-in-sweep": (
            (read(1, timeout=SHORT), tx(2, 3, timeout=SHORT)),
            [after("B"), read(0)],
            [tx(0, 1, die)],
        ),
    }.items()
}
ARRAYS = {
    "mutex-runs": among([hold(0, 1, 2)], [hold(1, 2, 3)]),
    "mutex-run-tried": among([hold(0, 1, 2)], [hold(2, pause, timeout=0)]),
    "mutex-run-gives-up": among([hold(2, after("B"))], [hold(0, 1, 2, timeout=SHORT)], [hold(1)]),
    "mutex-runs-nested": among([hold(0, 1, hold(2, 3), pause), hold(1, 2)], [hold(0, timeout=0)]),
    "mutex-run-dead": among(
        [hold(0, 1, 2, 3, die)], [after("A"), hold(0, 1, 2, 3)], [after("A"), hold(2, 3)]
    ),
    "mutex-run-siblings": mending("a"),
    "mutex-run-strangers": mending("C"),
    "mutex-run-ends": among([hold(0, 1, 2, end)], [hold(1, 2)]),
    "rwlock-runs": among([share(0, 1, 2)], [share(1, 2)], [hold(0, 1)]),
    "rwlock-run-tried": among([share(0, 1, pause)], [share(0, 1)], [hold(1, timeout=0)]),
    "rwlock-runs-nested": among([share(1, 2, share(0, 1, 2), pause)], [hold(1, 2)]),
    "rwlock-run-dead": among([hold(0, 1, 2, die)], [share(0, 1, 2)], [share(1, 2)]),
}
ARRAYS = {
    name: replace(each, kind=name.partition("-")[0], has_runs=True) for name, each in ARRAYS.items()
}
RECORD_LANES = {
    # The second transaction finds the first one's entries in its journal.
    "lane-transfers": among([kernel(begin(0, 1), begin(1, 0))], [tx(1, 2)]),
    "lane-undone": among([kernel(begin(0, 1, 0, fail), begin(1, escape))], [read(0, 1)]),
    "lane-grows": among([kernel(begin(0, add(1), add(2)))], [read(1, 2)]),
    "lane-waits": among([tx(1, linger)], [kernel(begin(0, add(1)), begin(2))]),
    "lane-awaited": among([kernel(begin(0, 1, linger), begin(0, 1, linger, fail))], [tx(0), tx(0)]),
    "lane-gives-up": among([tx(1, after("B"))], [kernel(begin(0, add(1), timeout=SHORT))]),
    "lane-dead-writer": among([tx(0, 1, die)], [after("A"), kernel(begin(2, add(0)), begin(1))]),
    "lane-nested": among([kernel(begin(0, tx(0, 1, fail), add(2)))], [read(0)]),
    "lane-in-a-block": among([tx(0, kernel(begin(0, 1, fail), begin(2)))], [read(1)]),
    "lane-cycle": among(
        [kernel(begin(0, linger, add(1)))], [kernel(begin(1, add(0)), begin(1))], detects=True
    ),
    "lane-thread-ends": among([kernel(begin(0, 1, end))], [tx(2), tx(1)]),
    "lane-siblings": Scenario({"A": [kernel(begin(0, 1))], "a": [tx(1)], "B": [read(0, 1)]}),
    "lane-lost": among(
        [kernel(begin(7), begin(2, 3), begin(0, 1))], count=8, newcomers={"N": []}, witnessed=True
    ),
}
LOCK_LANES = {
    "mutex-lane": among([kernel(take(0, 1, 2), take(1, escape))], [hold(1, 2)]),
    "mutex-lane-tried": among([kernel(take(0, 1))], [kernel(take(1, pause, timeout=0))]),
    "mutex-lane-settles": among([kernel(take(0, 1, hold(2, 3), linger))], [hold(0)]),
    "mutex-lane-dead": among([hold(0, 1, die)], [after("A"), kernel(take(2, 0), take(1))]),
    "mutex-lane-ends": among([kernel(take(0, 1, end))], [hold(1)]),
    "mutex-lane-siblings": replace(mending("a", kernel(take(3, 4, after("a")))), has_runs=True),
    "rwlock-lanes": among([kernel(take_shared(0, 1, pause))], [kernel(take_shared(0), take(1))]),
    "rwlock-lane-nested": among([share(0, kernel(take_shared(0, 1, take_shared(1))))], [hold(1)]),
    "rwlock-lane-twins": among([kernel(take_shared(0, kernel(take_shared(0))))], [hold(0)]),
    # The audit of B's death must count A's read, of which `a` can see no hold.
    "rwlock-lane-siblings": Scenario(
        {
            "A": [kernel(take_shared(0, after("a")))],
            "B": [share(0, die)],
            "a": [after("B"), hold(0, timeout=SHORT)],
        }
    ),
}
LANES = {name: replace(each, has_kernels=True) for name, each in RECORD_LANES.items()} | {
    name: replace(each, kind=name.partition("-")[0], has_kernels=True)
    for name, each in LOCK_LANES.items()
}
IN_RUNS = ("same-pair", "readers", "dead-writer", "grows", "add-gives-up", "nested", "siblings")
IN_RUNS += ("take-over", "two-extents", "many-dead", "lost", "handler-reads")
CUT = ("same-pair", "grows-undone", "add-gives-up", "entry-gives-up", "nested", "rolled-back")
CUT += ("try-fails", "take-over", "out-of-sight")
CUT += tuple(name for name in RECORDS if name.startswith("handler"))

SCENARIOS = (
    RECORDS
    | {f"{name}-portable": replace(each, native=False) for name, each in RECORDS.items()}
    | {f"{name}-runs": replace(RECORDS[name], has_runs=True) for name in IN_RUNS}
    | {f"{name}-cut": replace(RECORDS[name], native=False, is_cut=True) for name in CUT}
    | ARRAYS
    | LANES
)
