"""What the list and the table both promise: names, sizes, lifetime, many processes and garbage."""

import contextlib
import copy
import multiprocessing
import pickle
import random
import struct

import pytest

import lwshm
from lwshm._memory import layout

from helpers.processes import start_holder, tracing
from helpers.structures import (
    LIST,
    SIZE,
    TABLE,
    both_kinds,
    busy_locks,
    fill,
    keys_in,
    memory_of,
    node_lock,
)

ROUNDS = 3000 if lwshm.compiled else 100


@both_kinds
@pytest.mark.parametrize("capacity", [1, 2, 63, 64, 65, 130])
def test_exactly_its_capacity_fits_again_and_again(segment, kind, capacity):
    structure = kind.open(segment, capacity)
    neighbour = segment.buffer("next in the heap", 64)
    for _ in range(2):
        assert fill(kind, structure) == capacity
        before = list(structure)
        with pytest.raises(lwshm.LimitError, match=f"'s' is full, at {capacity} items"):
            kind.add(structure, b"more")
        assert list(structure) == before
        assert sorted(kind.take(structure) for _ in before) == sorted(before)
        assert not structure
    assert not any(neighbour)
    assert len(segment.buffer("next in the heap", 64)) == 64  # its entry is whole too


def test_a_name_keeps_its_kind_and_sizes(segment):
    segment.linked_list("l", 4, 8)
    segment.hash_table("t", 4, 8, 16)
    chain = "a linked list of capacity 4 and item_size 8"
    table = "a hash table of capacity 4, key_size 8 and value_size 16"
    for ask, message in [
        (lambda: segment.linked_list("l", 5, 8), f"{chain}, not .* capacity 5 and item_size 8"),
        (lambda: segment.linked_list("l", 4, 7), f"{chain}, not .* item_size 7"),
        (
            lambda: segment.hash_table("t", 4, 16, 8),
            f"{table}, not .* key_size 16 and value_size 8",
        ),
        (lambda: segment.hash_table("l", 4, 8, 16), f"{chain}, not {table}"),
        (lambda: segment.mutex("t"), f"{table}, not a mutex"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


@pytest.mark.parametrize(
    ("method", "sizes", "error", "culprit"),
    [
        ("linked_list", (0, 8), ValueError, "capacity"),
        ("linked_list", (layout.MAX_CAPACITY + 1, 8), ValueError, "capacity"),
        ("linked_list", (4, -1), ValueError, "item_size"),
        ("linked_list", (4, 1 << 24), ValueError, "item_size"),
        ("linked_list", (4.0, 8), TypeError, "capacity"),
        ("linked_list", (layout.MAX_CAPACITY, layout.MAX_ITEM_SIZE), lwshm.LimitError, "16 TiB"),
        ("hash_table", (True, 8, 8), TypeError, "capacity"),
        ("hash_table", (4, 4096, 8), ValueError, "key_size"),
        ("hash_table", (4, 8, "8"), TypeError, "value_size"),
    ],
)
def test_bad_sizes_make_nothing(segment, method, sizes, error, culprit):
    with pytest.raises(error, match=culprit):
        getattr(segment, method)("s", *sizes)
    segment.mutex("s")


def test_the_largest_and_smallest_sizes(segment):
    table = segment.hash_table("large", 1, layout.MAX_KEY_SIZE, layout.MAX_ITEM_SIZE)
    key, value = b"k" * layout.MAX_KEY_SIZE, b"v" * layout.MAX_ITEM_SIZE
    table[key] = value
    assert table.popitem() == (key, value)
    segment.hash_table("small", 1, 0, 0)[b""] = b""
    assert segment.linked_list("none", 1, 0).append(b"").item == b""


@both_kinds
def test_bad_items_change_nothing(segment, kind):
    structure = kind.open(segment, 4)
    before = bytes(memory_of(segment))
    for item in ("text", 3, None, [1]):
        with pytest.raises(TypeError, match="must be bytes"):
            kind.add(structure, item)
    for item in (bytes(SIZE + 1), memoryview(bytes(16)).cast("Q")):
        with pytest.raises(ValueError, match=f"bytes, and .* 's' has .*_size {SIZE}"):
            kind.add(structure, item)
    assert memory_of(segment) == before == bytes(len(before))


@both_kinds
def test_items_keep_their_length_and_come_back_as_bytes(segment, kind):
    class Liar(bytes):
        def __len__(self):
            return 0

    structure = kind.open(segment, 1)
    for item in (bytes(SIZE), b"", b"\0", bytearray(b"ab"), memoryview(b"abcd")[::2], Liar(b"xy")):
        kind.add(structure, item)
        taken = kind.take(structure)
        assert (type(taken), taken) == (bytes, memoryview(item).tobytes())


def add_one(kind, structure):
    kind.add(structure, b"spawned")
    return structure


def test_they_pickle_by_reference(segment):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        for kind in (LIST, TABLE):
            structure = kind.open(segment, 4, kind.name)
            returned = pool.apply(add_one, (kind, structure))
            kind.add(copy.deepcopy(returned), b"copied")
            assert sorted(structure) == [b"copied", b"spawned"]


@both_kinds
def test_after_close_everything_raises(name, kind):
    with lwshm.Segment(name) as segment:
        structure = kind.open(segment, 4)
        fill(kind, structure)
        walk = iter(structure)
    uses = [len, iter, pickle.dumps, kind.take, lambda s: kind.add(s, b"x"), lambda _: next(walk)]
    for use in uses:
        with pytest.raises(ValueError, match="is closed"):
            use(structure)


@both_kinds
def test_the_length_survives_the_wrap_of_the_tallies(segment, kind):
    structure = kind.open(segment, 5)
    for tally in (layout.TALLY_ADDED, layout.TALLY_REMOVED):
        struct.pack_into("Q", memory_of(segment), tally, layout.make_tally(-3, 0))
    assert fill(kind, structure) == 5
    for left in reversed(range(5)):
        kind.take(structure)
        assert len(structure) == left


def pass_on(child, kind, structure, number):
    """Puts one in and takes one out, so there is always room for it, and something to take."""
    child.receive()
    taken = []
    for round_ in range(ROUNDS):
        kind.add(structure, b"%d.%d" % (number, round_))
        assert 1 <= len(structure) <= 4
        taken.append(structure.pop() if kind is LIST and number % 2 else kind.take(structure))
    return taken


@both_kinds
def test_processes_lose_nothing_and_never_find_it_wrongly_full_or_empty(segment, fork, kind):
    structure = kind.open(segment, 4)
    children = [fork(pass_on, kind, structure, number) for number in range(4)]
    for child in children:
        child.send()
    taken = [item for child in children for item in child.result()]
    assert sorted(taken) == sorted(b"%d.%d" % (n, r) for n in range(4) for r in range(ROUNDS))
    assert fill(kind, structure) == 4


# ---- Garbage


def scribble(rng, memory):
    for _ in range(rng.choice([1, 1, 2, 8, 40])):
        field = 4 * rng.randrange(len(memory) // 4)
        value = rng.choice([rng.randrange(9), rng.randrange(9), rng.getrandbits(32), 2**32 - 1])
        struct.pack_into("I", memory, field, value)


@both_kinds
def test_garbage_gives_an_error_or_a_repair(segment, kind):
    structure = kind.open(segment, 6)
    beyond, memory = segment.buffer("beyond", 4096), memory_of(segment)
    for number in range(5):
        kind.add(structure, b"%d" % number)
    kind.take(structure)
    sound = bytes(memory)
    uses = [len, list, kind.take, lambda s: kind.add(s, b"new"), lambda s: kind.add(s, b"more")]
    if kind is LIST:
        middle = list(structure.nodes())[2]
        uses += [lambda s: list(reversed(s)), lambda s: s.pop(), lambda s: s.remove(middle)]
        uses += [lambda s: s.insert_before(middle, b"x"), lambda s: s.appendleft(b"y")]
    else:
        uses += [lambda s: list(s.values()), lambda s: s[b"2"], lambda s: s.pop(b"3")]
        uses += [lambda s: s.modify(b"4", lambda _: b"x"), lambda s: s.setdefault(b"9", b"")]
    noticed = 0
    for seed in range(400 if lwshm.compiled else 60):
        rng = random.Random(seed)
        memory[:] = sound
        scribble(rng, memory)
        for use in rng.sample(uses, len(uses)):
            try:
                use(structure)
            except lwshm.SegmentFormatError:
                noticed += 1
            except (lwshm.LimitError, KeyError, IndexError):
                pass
    assert noticed
    assert not any(beyond)
    assert not busy_locks(segment)


def poke(memory, sizes, node, field, value):
    """Into a node of a structure of this shape."""
    if layout.key_size_of(sizes):
        start = layout.buckets_end(sizes) + (node - 1) * layout.table_stride(sizes)
    else:
        start = layout.marks_end(sizes) + node * layout.list_stride(sizes)
    struct.pack_into("I", memory, start + field, value)


def test_a_chain_that_loops_is_an_error(segment):
    table, (first, second, absent, *_) = TABLE.open(segment, 4), keys_in(0, 4)
    table.update({first: b"", second: b""})
    poke(memory_of(segment), layout.make_sizes(4, SIZE, SIZE), 1, layout.NODE_NEXT, 2)
    for use in (list, lambda t: t.get(absent), lambda t: t.popitem()):
        with pytest.raises(lwshm.SegmentFormatError, match="a chain with no end"):
            use(table)


def test_a_ring_that_closes_around_an_iterator_is_an_error(segment):
    chain = LIST.open(segment, 3)
    fill(LIST, chain)
    walk = iter(chain)
    next(walk)
    poke(memory_of(segment), layout.make_sizes(3, 0, SIZE), 3, layout.NODE_NEXT, 1)
    poke(memory_of(segment), layout.make_sizes(3, 0, SIZE), 1, layout.LIST_PREV, 3)
    with pytest.raises(lwshm.SegmentFormatError, match="form a loop"):
        list(walk)


def test_a_link_that_leads_backwards_is_not_waited_on(segment, fork):
    chain = LIST.open(segment, 3)
    *_, last = (chain.append(item) for item in (b"a", b"b", b"c"))
    poke(memory_of(segment), layout.make_sizes(3, 0, SIZE), 3, layout.NODE_NEXT, 1)
    start_holder(fork, node_lock(segment, 1))
    with pytest.raises(lwshm.SegmentFormatError, match="links that disagree"):
        chain.insert_after(last, b"x")


@both_kinds
def test_marks_on_free_nodes_are_an_error(segment, kind):
    structure = kind.open(segment, 4)
    memory_of(segment)[layout.MARKS] = 0xFF
    with pytest.raises(lwshm.SegmentFormatError, match="lost some of its nodes"):
        kind.add(structure, b"x")


# ---- An exception at every line


class Cutter:
    """Raises in each call at the first line, by its chain of callers, that it has not yet cut."""

    # Each line of the locks beneath has its own test, and here would only look like its caller's.
    MODULES = ("lwshm._structures.", "lwshm.linked_list", "lwshm.hash_table")

    def __init__(self):
        self.done = set()

    def cuts(self, function, *arguments):
        def trace(frame, event, argument):
            if event == "line" and (path := self.path_to(frame)) not in self.done:
                self.done.add(path)
                raise KeyboardInterrupt  # which also ends the tracing
            return trace if frame.f_globals["__name__"].startswith(self.MODULES) else None

        try:
            with tracing(trace), contextlib.suppress(lwshm.LimitError, ZeroDivisionError):
                function(*arguments)
        except KeyboardInterrupt:
            return True
        return False

    def path_to(self, frame):
        path = []
        while frame.f_globals["__name__"].startswith("lwshm."):
            path.append((frame.f_code, frame.f_lineno))
            frame = frame.f_back
        return tuple(path)


def contents(structure):
    return sorted(structure.items()) if hasattr(structure, "items") else list(structure)


CUT_CALLS = {
    "append": (LIST, 3, lambda chain: chain.append(b"c")),
    "append when full": (LIST, 2, lambda chain: chain.append(b"c")),
    "pop": (LIST, 2, lambda chain: chain.pop()),
    "insert": (TABLE, 3, lambda table: table.modify(b"c", lambda _: b"new")),
    "replace": (TABLE, 2, lambda table: table.__setitem__(b"a", b"new")),
    "failing modify": (TABLE, 3, lambda table: table.modify(b"c", lambda _: 1 / 0)),
    "delete": (TABLE, 2, lambda table: table.pop(b"a")),
}


@pytest.mark.skipif(lwshm.compiled, reason="compiled code has no lines to trace")
@pytest.mark.parametrize("call", CUT_CALLS)
def test_an_interrupt_at_any_line_leaves_it_whole(segment, call):
    kind, capacity, function = CUT_CALLS[call]
    structure, cutter = kind.open(segment, capacity), Cutter()
    kind.add(structure, b"a")
    kind.add(structure, b"b")
    memory = memory_of(segment)
    start, outcomes, was_cut = bytes(memory), [], True
    before = contents(structure)
    while was_cut:
        memory[:] = start
        was_cut = cutter.cuts(function, structure)
        assert not busy_locks(segment)
        length = len(structure)
        outcomes.append(contents(structure))
        assert length == len(outcomes[-1])
        assert fill(kind, structure) == capacity
    assert all(outcome in (before, outcomes[-1]) for outcome in outcomes)
    assert len(outcomes) > 50
