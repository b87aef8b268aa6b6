"""Scenarios and planted bugs for the list and the table: `python -m explorer.structures --help`."""

import functools
from dataclasses import dataclass, replace

from . import source, suite
from .scheduler import Budget
from .structure_world import ListUser, StructureWorld, TableUser


@dataclass(frozen=True)
class Scenario:
    user: type
    capacity: int
    initial: tuple  # items, or keys
    contenders: dict  # name: calls
    native: bool = True  # or portable: no fast path, and exceptions and handlers at any step
    handler: tuple = ()  # the call that the first contender's signal handler makes
    total: int = 0  # of both tallies, at the start
    edits: tuple = ()
    world = StructureWorld


def on_list(capacity, initial, *scripts, **further):
    """A script is calls like "insert_after a x; pop", in which each letter is an item."""
    contenders = {
        name: [(call.split()[0], *map(str.encode, call.split()[1:])) for call in script.split(";")]
        for name, script in zip("ABC", scripts, strict=False)
    }
    return Scenario(ListUser, capacity, tuple(map(str.encode, initial)), contenders, **further)


def on_table(capacity, initial, *scripts, **further):
    contenders = dict(zip("ABC", scripts, strict=False))
    return Scenario(TableUser, capacity, tuple(initial), contenders, **further)


def keys_in(bucket, capacity=2):
    """None of them is one that the last check fills the table with."""
    layout = source.load().layout
    digests = {
        bytes([byte]): layout.digest_with(layout.EMPTY_DIGEST, byte) for byte in b"abcdefghijklmnop"
    }
    return [key for key, digest in digests.items() if layout.bucket_of(digest, capacity) == bucket]


def count_up(old):
    return bytes([old[0] + 1 if old else 0]) * 2


(A, B, C, *_), (X, *_) = keys_in(0), keys_in(1)
(P, Q, R, *_), (S, *_), (T, *_) = (keys_in(bucket, 3) for bucket in range(3))
LEN, WALK, POPITEM = ("len",), ("walk",), ("popitem",)
LAST_TOTAL = source.load().layout.TOTAL_MASK

SCENARIOS = {
    "list-ends": on_list(2, "", "append x", "appendleft y; pop"),
    "list-queue": on_list(2, "a", "append x; len", "popleft; popleft"),
    "list-pops": on_list(2, "ab", "pop", "popleft; pop"),
    "list-neighbours": on_list(3, "abc", "remove b", "remove c; item b"),
    "list-same-node": on_list(3, "ab", "remove b", "insert_before b x; remove b"),
    "list-middle": on_list(4, "ab", "insert_after a x", "insert_before b y; remove a"),
    "list-last-node": on_list(4, "abc", "appendleft x", "append y; len"),
    "list-handed-on": on_list(4, "abcd", "popleft", "append x"),
    "list-both-ends": on_list(5, "abc", "appendleft x", "append y; len"),
    # The node that one steps back to comes round again, after the node that it started from.
    "list-reuse": on_list(3, "abc", "remove b", "popleft; insert_after b x; item a"),
    "list-walk": on_list(3, "abc", "walk", "remove b; appendleft x"),
    "list-walk-back": on_list(3, "abc", "walk_back", "remove b; append x"),
    "list-three": on_list(3, "ab", "append x", "pop", "remove a; len"),
    "list-wrap": on_list(2, "", "append x; len", "append y; pop", total=LAST_TOTAL),
    "list-handler": on_list(3, "ab", "append x; remove a", native=False, handler=("popleft",)),
    "table-replace": on_table(2, [A, X], [("set", A, b"11")], [("get", A), ("set", A, b"22")]),
    "table-same-key": on_table(2, [X], [("setdefault", A, b"11")], [("set", A, b"22"), LEN]),
    "table-chain": on_table(2, [A, B], [("pop", A)], [("get", A), ("pop", B), ("set", C, b"11")]),
    "table-two-buckets": on_table(2, [], [("set", A, b"11")], [("set", X, b"22"), LEN, ("get", A)]),
    "table-last-node": on_table(2, [B], [("set", A, b"11")], [("set", X, b"22"), LEN]),
    "table-same-node": on_table(3, [P, Q, R], [("pop", P), ("set", S, b"11")], [("set", T, b"22")]),
    "table-handed-on": on_table(2, [A, B], [("pop", A)], [("set", X, b"11"), ("pop", B)]),
    "table-modify": on_table(2, [], [("modify", A, count_up)], [("modify", A, count_up)] * 2),
    "table-popitem": on_table(2, [X], [POPITEM], [("set", A, b"11"), ("pop", X), POPITEM]),
    "table-len": on_table(2, [A], [LEN], [("pop", A), ("set", X, b"11")]),
    "table-walk": on_table(2, [A, B], [WALK], [("pop", B), ("set", X, b"11")]),
    "table-three": on_table(2, [A], [("set", B, b"11")], [("set", X, b"22")], [("pop", A), LEN]),
    "table-handler": on_table(
        2, [A], [("set", B, b"11"), ("pop", A)], [LEN], native=False, handler=("set", X, b"22")
    ),
}
SCENARIOS |= {
    f"{name}-portable": replace(SCENARIOS[name], native=False)
    for name in ("list-queue", "list-neighbours", "table-chain", "table-last-node")
}

Bug = functools.partial(suite.Bug, SCENARIOS)
WRONG, STRANGE = "cannot give", "no order of the calls"


BUGS = {
    "a tally moves on without confirming the last node": Bug(
        "_structures.pool",
        "            self.confirm(latest, change)\n",
        "",
        "table-two-buckets",
        Budget(deaths=1),
        WRONG,
    ),
    "the length is read from two moments": Bug(
        "_structures.pool",
        "if machine.load64(self.removed) == removed:",
        "if True:",
        "table-len",
        Budget(1),
        WRONG,
    ),
    "a node keeps its mark as it leaves": Bug(
        "_structures.pool",
        "        self.set_mark(node, False)\n        self.commit(node, layout.REMOVING)\n",
        "        self.commit(node, layout.REMOVING)\n        self.set_mark(node, False)\n",
        "table-chain",
        Budget(deaths=1),
        "SegmentFormatError",
    ),
    "a stray is freed without a second look": Bug(
        "_structures.structure",
        "if self.pool.is_abandoned(node, field - 1):",
        "if True:",
        "table-same-node",
        Budget(2),
        WRONG,
    ),
    "a value is overwritten in place": Bug(
        "_structures.chains", ", 4)) ^ 1", ", 4))", "table-replace", Budget(deaths=1), STRANGE
    ),
    "a look-up believes a stray": Bug(
        "_structures.chains",
        "                and self.pool.is_present(node)\n",
        "",
        "table-chain",
        Budget(deaths=1),
        WRONG,
    ),
    "a node is unlinked before it is counted out": Bug(
        "_structures.links",
        "        self.pool.remove(node, before)\n",
        "        self.set_prev(after, before)\n        self.set_next(before, after)\n"
        "        self.pool.remove(node, before)\n",
        "list-pops",
        Budget(deaths=1),
        STRANGE,
    ),
    "a step back trusts a node whose storage was reused": Bug(
        "_structures.links",
        "self.is_current(before, before_serial)\n",
        "True\n",
        "list-reuse",
        Budget(2),
        "SegmentFormatError",
    ),
    "a step back waits with its node held": Bug(
        "_structures.lockset",
        "        self.drop(held)\n        pending.complete(request, waiting.FOREVER)\n",
        "        pending.complete(request, waiting.FOREVER)\n        self.drop(held)\n",
        "list-pops",
        Budget(1),
        "only an audit could help",
    ),
    "a handle does not check its serial": Bug(
        "_structures.links",
        " and self.serial_of(node) == serial",
        "",
        "list-reuse",
        Budget(),
        WRONG,
    ),
    "only an ordinary error lets go of the locks": Bug(
        "_structures.structure",
        "                lockset.abandon()\n                raise\n        except BaseException:",
        "                raise\n        except Exception:",
        "list-neighbours-portable",
        Budget(exceptions=1),
        "left a lock held",
    ),
    "a walk ends when its node is removed": Bug(
        "linked_list", "self.go_back()\n", "return None\n", "list-walk", Budget(1), "a walk saw"
    ),
}


main = suite.command(SCENARIOS, BUGS, "Search the schedules of the list and the table.")

if __name__ == "__main__":
    main()
