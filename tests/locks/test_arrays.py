"""Arrays of locks: indexing, keys, and holding several at once."""

import os
import pickle
import random
import time
import weakref

import numpy
import pytest

import lwshm

from helpers.processes import (
    await_queue,
    finish,
    pids,
    start_holder,
    start_waiter,
    try_lock,
    wait_until,
)

COUNT = 8


@pytest.fixture(params=["mutexes", "rwlocks"])
def method(request):
    return request.param


@pytest.fixture(params=["name", "map_file"])
def rows(request, segment, method):
    if request.param == "name":
        return getattr(segment, method)("rows", COUNT)
    return getattr(segment.map_file("rows.bin", size=16 * COUNT), method)(COUNT, 4, 16)


def exclusive(element):
    return getattr(element, "writer", element)


def held(rows):
    return [index for index in range(len(rows)) if exclusive(rows[index]).locked()]


def test_size(rows):
    assert len(rows) == len(list(rows)) == COUNT
    assert rows.nbytes == 4 * COUNT


def test_each_index_is_a_lock_of_its_own(rows):
    for index in range(-COUNT, COUNT):
        with exclusive(rows[index]):
            assert held(rows) == [index % COUNT]


@pytest.mark.parametrize("integer", [numpy.int8, numpy.int64, numpy.uint32, numpy.uint64])
def test_numpy_integers_are_indices_and_keys(rows, integer):
    with exclusive(rows[integer(5)]):
        assert held(rows) == [5]
    with rows.hold(*numpy.array([6, 1], integer), 6):
        assert held(rows) == [1, 6]
    with exclusive(rows.for_key(integer(17))):
        assert exclusive(rows.for_key(17)).locked()


def test_a_bad_index_raises_and_takes_nothing(rows):
    outside = [COUNT, -COUNT - 1, 2**32, 2**64, -(2**64), numpy.uint64(2**64 - 1)]
    for error, indices in [(IndexError, outside), (TypeError, [1.0, "1", None, numpy.float64(1)])]:
        for index in indices:
            with pytest.raises(error):
                rows[index]
            with pytest.raises(error), rows.hold(0, index):
                pass
    assert held(rows) == []


def test_locks_touch_only_their_own_words(segment, method):
    records = numpy.memmap("records.bin", [("a", "u4"), ("lock", "u4"), ("b", "u8")], "w+", shape=3)
    records["a"], records["b"] = 2**32 - 1, 2**64 - 1
    before = records.tobytes()
    rows = getattr(segment.region(records["lock"]), method)()
    assert len(rows) == 3
    with rows.hold(0, 2):
        assert records["lock"].astype(bool).tolist() == [True, False, True]
    assert records.tobytes() == before


def test_hold_takes_each_distinct_lock_once(rows):
    with rows.hold(7, 2, 2, -1):
        assert held(rows) == [2, 7]
        assert [party.mode for party in exclusive(rows[2]).holders()] == ["write"]
    with rows.hold():
        assert held(rows) == []


def test_hold_releases_all_after_an_exception(rows):
    with pytest.raises(KeyError), rows.hold(1, 4):
        raise KeyError
    assert held(rows) == []


@pytest.mark.parametrize("indices", [(1, 4, 6), (6, 4, 1), (-2, 1, 4)])
def test_hold_takes_locks_in_one_order_however_they_are_given(rows, fork, indices):
    def hold_all(child, _):
        with rows.hold(*indices):
            return held(rows)

    with exclusive(rows[4]):
        child = start_waiter(fork, exclusive(rows[4]), hold_all)
        assert held(rows) == [1, 4]
    assert child.result() == [1, 4, 6]


@pytest.mark.parametrize("timeout", [0, 0.02])
def test_hold_gives_back_what_it_took_when_time_runs_out(rows, fork, timeout):
    holder = start_holder(fork, exclusive(rows[4]))
    with (
        pytest.raises(lwshm.LockTimeoutError, match=rf"(rows\[4\]|rows.bin\+68).*pid {holder.pid}"),
        rows.hold(6, 4, 1, 0, timeout=timeout),
    ):
        pytest.fail("entered without the locks")
    assert held(rows) == [4]
    assert try_lock(exclusive(rows[1]))


def test_hold_gives_back_only_what_it_took_when_it_meets_its_own_thread(rows):
    with exclusive(rows[4]):
        with pytest.raises(lwshm.DeadlockError), rows.hold(1, 4, 6):
            pass
        assert held(rows) == [4]


def test_one_timeout_covers_the_whole_hold(segment, fork):
    def release_when_awaited(child, lock):
        with lock:
            child.send()
            wait_until(lambda: any(waiter.seconds > 0.05 for waiter in lock.waiters()))

    # No one lock is awaited for as long as the timeout, but all of them together are.
    rows = segment.mutexes("rows", COUNT)
    for lock in rows:
        fork(release_when_awaited, lock).receive()
    start = time.monotonic()
    with pytest.raises(lwshm.LockTimeoutError), rows.hold(*range(COUNT), timeout=0.2):
        pass
    assert time.monotonic() - start >= 0.2
    assert all(os.getpid() not in pids(lock.holders()) for lock in rows)


def test_hold_can_read(segment, fork):
    rows = segment.rwlocks("rows", COUNT)
    reader = start_holder(fork, rows[4].reader)
    with rows.hold(4, 1, write=False, timeout=0):
        assert [party.mode for party in rows[4].reader.holders()] == ["read", "read"]
        assert held(rows) == [1, 4]
    finish(reader)
    assert held(rows) == []


def test_crossing_transfers_neither_deadlock_nor_lose_money(rows, segment, fork):
    balances = segment.buffer("balances", 8 * 3).cast("q")

    def transfer(child, seed):
        choices = random.Random(seed)
        with rows.hold(0):
            pass
        for _ in range(60):
            payer, payee = choices.sample(range(3), 2)
            with rows.hold(payer, payee):
                paid, received = balances[payer] - 1, balances[payee] + 1
                os.sched_yield()
                balances[payer], balances[payee] = paid, received

    with rows.hold(0):
        workers = []
        for seed in range(3):
            workers.append(fork(transfer, seed))
            await_queue(exclusive(rows[0]), *workers)
    for worker in workers:
        worker.result()
    assert sum(balances) == 0


def test_a_pickled_array_has_the_same_locks(rows):
    twin = pickle.loads(pickle.dumps(rows))
    assert len(twin) == COUNT
    with twin.hold(2, 7):
        assert held(rows) == [2, 7]


# Releases that disagreed on these would let two processes into one key's data.
PINNED_POSITIONS = {
    "": 756,
    "alice": 469,
    "Zürich": 368,
    b"\x00\xff": 880,
    0: 764,
    17: 153,
    -17: 478,
    2**70: 407,
}


@pytest.mark.parametrize("hash_seed", ["1", "2"])
def test_for_key_picks_the_same_lock_in_every_interpreter(segment, launch, hash_seed):
    source = """
        import ast, sys, lwshm
        segment = lwshm.Segment(sys.argv[1])
        mutexes, rwlocks = segment.mutexes("mutexes", 1000), segment.rwlocks("rwlocks", 1000)
        while True:
            key = ast.literal_eval(input())
            with mutexes.for_key(key), rwlocks.for_key(key).reader:
                print(*sorted(lock.name for lock in segment.snapshot().locks))
    """
    other = launch(source, segment.name, env={"PYTHONHASHSEED": hash_seed})
    for key, position in PINNED_POSITIONS.items():
        other.send(ascii(key))
        assert other.receive() == f"mutexes[{position}] rwlocks[{position}]"


def test_for_key_spreads_keys_that_share_a_factor_with_the_count(rows):
    reached = set()
    for key in range(0, 64 * COUNT, COUNT):
        with exclusive(rows.for_key(key)):
            reached.update(held(rows))
    assert reached == set(range(COUNT))


def test_for_key_refuses_other_types(rows):
    for key in (1.5, None, ("a", 1)):
        with pytest.raises(TypeError, match="str, bytes or int"):
            rows.for_key(key)


def test_a_handle_that_is_kept_stays_the_same_lock(segment):
    rows = segment.mutexes("rows", 4)
    kept, bound, weak = rows[0], rows[1].acquire, weakref.ref(rows[2])
    assert rows[3].index == 3
    assert (kept.index, bound.__self__.index) == (0, 1)
    assert weak() is None or weak().index == 2


def test_a_kept_rwlock_or_side_stays_the_same_lock(segment):
    rows = segment.rwlocks("rows", 8)
    whole, reader, writer = rows[0], rows[1].reader, rows[2].writer
    weak_whole, weak_side = weakref.ref(rows[3]), weakref.ref(rows[4].reader)
    assert (rows[5].reader.index, rows[6].writer.index) == (5, 6)
    assert (whole.reader.index, whole.writer.index, reader.index, writer.index) == (0, 0, 1, 2)
    assert weak_whole() is None or weak_whole().reader.index == 3
    assert weak_side() is None or weak_side().index == 4


@pytest.mark.parametrize("detached", [False, True])
def test_hold_keys_takes_a_lock_that_two_keys_share_once(segment, detached):
    rows, keys = segment.mutexes("rows", 1024), ("page-1196", "image-1196", b"other", 7)
    assert rows.for_key(keys[0]).index == rows.for_key(keys[1]).index
    with rows.for_key(keys[0]), pytest.raises(lwshm.DeadlockError, match="hold_keys"):
        rows.for_key(keys[1]).acquire()
    with rows.hold_keys(*keys, detached=detached):
        held = {state.name for state in segment.snapshot().locks}
    assert held == {f"rows[{rows.for_key(key).index}]" for key in keys}
    assert segment.snapshot().locks == ()


def test_hold_keys_has_the_options_of_hold(segment, fork):
    rows = segment.rwlocks("rows", 1024)
    start_holder(fork, rows.for_key("a").reader)
    with rows.hold_keys("a", "b", write=False):
        assert len(rows.for_key("a").reader.holders()) == 2
    with pytest.raises(lwshm.LockTimeoutError), rows.hold_keys("a", "b", timeout=0):
        pass
    assert not rows.for_key("b").writer.locked()
    with pytest.raises(TypeError, match="key"):
        rows.hold_keys("a", 1.5)
