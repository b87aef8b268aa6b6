"""`hold` over a sequence, range or array of indices, and recovering many locks at once."""

import array
import asyncio
import warnings

import numpy
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import lwshm

from helpers.processes import BRIEF, PATIENCE, await_queue, finish, hold, in_thread, serve
from helpers.records import stay_within
from helpers.storage import by_build, ignore_death, is_free

COUNT = 1200  # more than two pages of tags have room for
MANY = range(0, COUNT, by_build(1, 10))


def held(segment):
    locks = [lock.name for lock in segment.snapshot().locks if any(p.alive for p in lock.holders)]
    return sorted(int(name[len("rows[") : -1]) for name in locks)


@pytest.fixture
def rows(segment):
    return segment.mutexes("rows", COUNT, on_owner_death=ignore_death)


@pytest.mark.parametrize(
    "form",
    [
        *(list, tuple, set, iter, dict.fromkeys, lambda some: array.array("H", some)),
        *(
            lambda some, t=t: numpy.array(some, t)
            for t in ("i1", "u1", "i2", "u4", "i8", "u8", ">i4")
        ),
        lambda some: numpy.array(some).reshape(2, -1).T,
        lambda some: numpy.array(some, ">i8").reshape(2, -1),
        lambda some: numpy.array(some).repeat(2)[::-2],
        lambda some: list(numpy.array(some)),
    ],
)
@pytest.mark.parametrize("some", [[], [9, 2], [5, 120, 5, *range(40, 21, -1)]], ids=len)
def test_any_collection_of_indices_will_do(rows, segment, form, some):
    with rows.hold(form(some)):
        assert held(segment) == sorted(set(some))
    assert held(segment) == []


@settings(
    max_examples=by_build(60, 10),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    st.sampled_from([1, 2, 63, 64, 2048, 2049, 5_000_000]), st.integers(0, 700), st.integers(0, 9)
)
def test_they_are_taken_once_each_and_in_order(segment, fork, count, size, seed):
    repaired = []
    rows = segment.mutexes(f"{count}", count, on_owner_death=lambda at: repaired.append(at.index))
    batch = numpy.random.default_rng(seed).integers(-count, count, by_build(size, size // 10))
    fork(lambda _: rows.hold(batch).__enter__()).result()
    with rows.hold(batch):
        assert repaired == sorted(set(batch % count))


@pytest.mark.parametrize(
    ("batch", "error"),
    [
        (numpy.array([1, COUNT]), IndexError),
        (numpy.array([-COUNT - 1]), IndexError),
        (numpy.array([2**64 - 1], "u8"), IndexError),
        (range(10**30), IndexError),
        (numpy.array([1.0]), TypeError),
        (numpy.array([True, False]), TypeError),
        ([True, False], TypeError),
        ([[1, 2]], TypeError),
        (b"12", TypeError),
        ("12", TypeError),
    ],
)
def test_a_bad_batch_is_refused(rows, batch, error):
    with pytest.raises(error):
        rows.hold(batch)


@pytest.mark.parametrize("size", [4, 2, 1])
def test_a_batch_waits_for_a_holder_and_wakes_a_waiter(fork, size):
    with lwshm.Segment(max_waiters=100) as segment:
        rows = segment.mutexes("rows", COUNT, size=size)
        holder = fork(hold, rows[600])
        holder.receive()
        with pytest.raises(lwshm.LockTimeoutError, match=r"rows\[600\]"):
            rows.hold(MANY, timeout=BRIEF).__enter__()
        assert held(segment) == [600]
        batch = fork(stay_within, rows.hold(MANY))
        await_queue(rows[600], batch)
        finish(holder)
        batch.receive()
        assert held(segment) == list(MANY)
        waiter = fork(hold, rows[510])
        await_queue(rows[510], waiter)
        finish(batch)
        serve(waiter)
        assert held(segment) == []


def test_a_lock_in_a_batch_is_held_like_any_other(rows, segment, fork):
    recursive = segment.mutexes("rows", COUNT, recursive=True, on_owner_death=ignore_death)
    with rows.hold(MANY):
        assert not rows[30].owner_died
        with pytest.raises(lwshm.DeadlockError):
            rows[40].acquire()
        with pytest.raises(lwshm.DeadlockError), rows.hold(range(1, 20)):
            pass
        with pytest.raises(RuntimeError, match="cannot close"):
            segment.close()
        rows[50].release()
        assert is_free(fork, rows[50])
        rows[50].acquire()
        recursive[60].acquire()
    with rows.hold(range(100, 700)):  # its tags must not take the place of the one that stays
        assert not is_free(fork, rows[60])
    assert held(segment) == [60]
    rows[60].release()


def test_batches_of_reads_nest_and_share(segment, fork):
    rows = segment.rwlocks("rows", COUNT)
    reader = fork(stay_within, rows.hold(MANY, write=False))
    reader.receive()
    with rows[20].reader, rows.hold(MANY, write=False):
        with rows.hold(range(COUNT // 2), write=False):
            finish(reader)
        assert not is_free(fork, rows[20].writer)
        assert held(segment) == list(MANY)
    assert held(segment) == []
    assert is_free(fork, rows[20].writer)


def test_many_batches_can_be_open_and_end_in_any_order(rows, segment):
    blocks = [rows.hold(range(start, start + 20)) for start in range(0, 400, 20)]
    for block in blocks:
        block.__enter__()
    for block in blocks[::2]:
        block.__exit__(None, None, None)
    assert len(held(segment)) == 200
    for block in blocks[1::2]:
        block.__exit__(None, None, None)
    assert held(segment) == []


def test_one_holding_serves_many_threads_and_tasks(rows, segment):
    block, count = rows.hold(range(30)), [0]

    def bump():
        for _ in range(20):
            with block:
                count[0] += len(held(segment))

    async def bump_in_task():
        async with block:
            await asyncio.sleep(0)
            with rows.hold(range(30, 60)):
                count[0] += len(held(segment))

    async def main():
        await asyncio.gather(bump_in_task(), bump_in_task())

    for thread in [in_thread(bump) for _ in range(3)]:
        thread.result(PATIENCE)
    asyncio.run(main())
    with rows.hold(range(30), detached=True):
        assert held(segment) == list(range(30))
    assert count == [3 * 20 * 30 + 2 * 60]


def test_a_live_batch_is_never_taken_for_dead(rows, segment, fork):
    """Audits skip its pages by their first and last tags, and after a death, index the dead's."""
    rwlocks = segment.rwlocks("others", COUNT, on_owner_death=ignore_death)
    holder = fork(stay_within, rwlocks.hold(range(0, COUNT, by_build(1, 13))))
    holder.receive()
    fork(lambda _: rows.hold(MANY).__enter__()).result()
    for index in range(0, COUNT, by_build(1, 130)):
        with rows[index]:
            assert not rwlocks[index].writer.acquire(False)
    finish(holder)


@pytest.mark.parametrize("detached", [False, True])
def test_the_death_of_a_batch_gives_one_warning_and_every_notice(segment, fork, detached):
    rows = segment.mutexes("rows", COUNT)
    block = rows.hold(MANY, detached=detached)
    for _ in range(2):
        fork(lambda _: rows.hold(MANY[1:]).__enter__()).result()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            with block:
                assert [index for index in MANY if rows[index].owner_died] == list(MANY[1:])
        assert [each.category for each in caught] == [lwshm.OwnerDiedWarning]
    assert not any(lock.holders for lock in segment.snapshot().locks)


@pytest.mark.skipif(not lwshm.compiled, reason="a million would take minutes")
def test_a_batch_can_reach_the_limit_but_not_pass_it(segment, fork):
    rows = segment.mutexes("rows", 1_000_001)

    def take(_):
        with rows.hold(range(995_000)):  # about the largest that is held as a run
            pass
        with pytest.raises(lwshm.LimitError), rows.hold(range(1_000_001)):
            pass
        with rows.hold(range(1, 1_000_001), timeout=0):
            pass

    fork(take).result()
