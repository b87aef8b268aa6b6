"""A detached hold belongs to the object that `hold` gave. test_contract.py has its basics."""

import asyncio
import contextlib
import gc
import os
import threading

import pytest

import lwshm

from helpers.locks import every_kind, exclusive_kinds
from helpers.loops import in_loop, start, start_keeper, until, use, was_cancelled
from helpers.processes import (
    BRIEF,
    PATIENCE,
    finish,
    in_thread,
    is_told,
    pids,
    serve,
    start_holder,
    start_waiter,
    try_lock,
    wait_until,
)
from helpers.storage import ignore_death, is_free


def in_a_thread_that_ends(function, *arguments):
    thread = threading.Thread(target=function, args=arguments)
    thread.start()
    thread.join()


def end(block):
    return block.__exit__(None, None, None)


def entered(block):
    block.__enter__()
    return block


def only_slots_of_threads_are_left(segment):
    return wait_until(lambda: segment.snapshot().live_slots <= 1)


@every_kind
def test_it_outlives_the_thread_that_took_it(subject, segment, fork):
    block = subject.lock().hold(detached=True)
    in_a_thread_that_ends(block.__enter__)
    assert not is_free(fork, subject.rival())
    end(block)
    assert not is_told(subject.rival())
    assert only_slots_of_threads_are_left(segment)


@every_kind
def test_its_own_thread_waits_for_it_and_is_in_no_deadlock(subject, segment):
    def end_once_searched():
        wait_until(lambda: any(waiter.seconds > 0.3 for waiter in rival.waiters()))
        assert segment.snapshot().deadlocks == ()
        end(block)

    block, rival = entered(subject.lock().hold(detached=True)), subject.rival()
    ender = in_thread(end_once_searched)
    with rival:
        ender.result(PATIENCE)


@pytest.mark.parametrize("detached", [False, True])
def test_it_is_not_nested_in_even_if_the_mutex_is_recursive(segment, detached):
    lock = segment.mutex("m", recursive=True)
    with lock.hold(detached=True):
        assert not try_lock(lock)
        with pytest.raises(lwshm.LockTimeoutError), lock.hold(BRIEF, detached=detached):
            pass


def test_detached_reads_share(segment):
    rw = segment.rwlock("rw")
    with rw.reader, rw.reader.hold(detached=True), rw.reader.hold(detached=True):
        assert len(rw.reader.holders()) == 3
    assert not rw.writer.locked()


@every_kind
def test_waiting_behind_the_callers_plain_hold_raises(subject):
    with subject.lock():
        with pytest.raises(lwshm.DeadlockError, match="release it first"):
            entered(subject.rival().hold(detached=True))
        with pytest.raises(lwshm.LockTimeoutError):
            entered(subject.rival().hold(0, detached=True))


@exclusive_kinds
@pytest.mark.parametrize("in_cycle", [False, True])
def test_dropping_it_counts_as_a_death(subject, in_cycle):
    holder = [entered(subject.lock().hold(detached=True))]
    if in_cycle:
        holder.append(holder)
    del holder
    gc.collect()
    assert is_told(subject.lock(on_owner_death=ignore_death))


def test_a_generator_that_is_collected_in_its_block_frees_the_lock(segment):
    def dependency(cycle):
        with lock.hold(detached=True):
            yield

    lock, cycle = segment.mutex("m", on_owner_death=ignore_death), []
    cycle.append(dependency(cycle))
    next(cycle[0])
    del cycle
    gc.collect()
    assert try_lock(lock)


@exclusive_kinds
def test_it_is_told_of_a_death_and_an_exception_leaves_the_notice(subject, fork):
    lock = subject.lock()
    start_holder(fork, lock).kill()
    with pytest.warns(lwshm.OwnerDiedWarning), pytest.raises(KeyError), lock.hold(detached=True):
        raise KeyError
    with pytest.warns(lwshm.OwnerDiedWarning), lock.hold(detached=True):
        assert in_thread(lambda: lock.owner_died).result(PATIENCE)
    assert not lock.owner_died
    assert not is_told(lock)


def test_a_repair_that_raises_gives_up_every_lock(segment, fork):
    def repair(lock):
        assert lock.owner_died
        raise KeyError

    rows = segment.mutexes("rows", 4, on_owner_death=repair)
    start_holder(fork, rows[2]).kill()
    with pytest.raises(KeyError):
        entered(rows.hold(1, 2, detached=True))
    assert not is_told(rows[1])
    assert is_told(segment.mutexes("rows", 4, on_owner_death=ignore_death)[2])
    assert only_slots_of_threads_are_left(segment)


def test_an_array_takes_all_or_none(segment, fork):
    rows = segment.rwlocks("rows", 8)
    holder = start_holder(fork, rows[5].writer)
    with pytest.raises(lwshm.LockTimeoutError):
        entered(rows.hold(1, 5, timeout=BRIEF, write=False, detached=True))
    assert not rows[1].writer.locked()
    finish(holder)
    block = entered(rows.hold(5, 1, detached=True))
    assert [row.writer.locked() for row in rows].count(True) == 2
    in_thread(end, block).result(PATIENCE)
    assert not any(row.writer.locked() for row in rows)
    with rows.hold(detached=True):
        pass


def test_permits_come_back_at_the_end_at_a_drop_and_at_a_death(segment, fork):
    def keep(child):
        with semaphore.hold(detached=True):
            child.send()
            child.receive()

    semaphore = segment.semaphore("s", 3)
    ended, dropped = (entered(semaphore.hold(detached=True)) for _ in range(2))
    killed = fork(keep)
    killed.receive()
    with pytest.raises(lwshm.NotOwnerError):
        end(semaphore)  # a plain block must not take one of these
    assert semaphore.value == 0
    in_thread(end, ended).result(PATIENCE)
    del dropped
    killed.kill()
    assert semaphore.value == 3


def test_one_object_serves_one_block_at_a_time(segment):
    lock = segment.mutex("m")
    block = lock.hold(detached=True)
    for _ in range(2):
        with block:
            with pytest.raises(lwshm.DeadlockError, match="for each block"):
                entered(block)
            assert lock.locked()
        with pytest.raises(lwshm.NotOwnerError, match="not held"):
            end(block)


def test_plain_calls_cannot_release_it_but_may_notify(segment):
    def sleep():
        with monitor:
            ready.set()
            return monitor.wait(PATIENCE)

    monitor, rw, ready = segment.monitor("m"), segment.rwlock("rw"), threading.Event()
    sleeper = in_thread(sleep)
    ready.wait()
    with monitor.hold(detached=True), rw.reader.hold(detached=True):
        for call in (monitor.release, monitor.wait, monitor.wait_async, rw.upgrade):
            with pytest.raises(lwshm.NotOwnerError, match="under a detached hold"):
                call()
        monitor.notify()
    assert sleeper.result(PATIENCE) is True


def test_a_forked_child_may_leave_the_block_and_frees_nothing(segment, fork):
    def leave(child):
        end(block)
        blocks.clear()
        return try_lock(lock), try_lock(other)

    lock, other = segment.mutex("m"), segment.mutex("other")
    block, blocks = entered(lock.hold(detached=True)), [entered(other.hold(detached=True))]
    assert fork(leave).result() == (False, False)
    end(block)
    end(blocks[0])


def test_it_keeps_its_segment_from_closing(name):
    segment = lwshm.Segment(name)
    with segment.mutex("m").hold(detached=True), pytest.raises(RuntimeError, match="holds or"):
        segment.close()
    segment.close()


def test_with_no_slot_left_it_raises_and_can_be_used_later():
    with lwshm.Segment(max_waiters=2) as segment:
        first, second = (segment.mutex(name).hold(detached=True) for name in "ab")
        with first, pytest.raises(lwshm.LimitError):
            entered(second)
        with second:
            assert segment.snapshot().live_slots == 2  # with the thread's own


def test_detached_must_be_true_or_false(segment):
    with pytest.raises(TypeError, match="detached"):
        segment.mutex("m").hold(detached="no")


def start_crosser(fork, held, wanted):
    """It has one lock, and asks for the other when told. It says whether it had to give up."""

    def cross(child):
        with held:
            child.send()
            child.receive()
            try:
                with wanted:
                    return False
            except lwshm.DeadlockError:
                return True

    child = fork(cross)
    child.receive()
    return child


def test_a_cycle_through_the_wait_for_it_is_broken(segment, fork):
    a, b = segment.mutex("a"), segment.mutex("b")
    other, gave_up = start_crosser(fork, b, a), True
    with a, contextlib.suppress(lwshm.DeadlockError):
        other.send()
        with b.hold(detached=True):
            gave_up = False
    assert gave_up != other.result()


@in_loop
async def test_a_cycle_through_a_tasks_wait_for_it_is_broken(segment, fork):
    a, b = segment.mutex("a"), segment.mutex("b")
    other, gave_up = start_crosser(fork, b, a), True
    async with a:
        other.send()
        with contextlib.suppress(lwshm.DeadlockError):
            async with b.hold(detached=True):
                gave_up = False
    assert gave_up != other.result()


@every_kind
@in_loop
async def test_it_outlives_the_task_that_took_it(subject, segment, fork):
    holder, block = start_holder(fork, subject.rival()), subject.lock().hold(detached=True)
    taker = await start(block.__aenter__())
    assert pids(subject.lock().waiters()) == [os.getpid()]
    finish(holder)
    await taker
    behind = await start(use(subject.rival()))
    assert pids(subject.lock().waiters()) == [os.getpid()]
    await asyncio.ensure_future(block.__aexit__(None, None, None))
    await behind
    assert not subject.lock().locked()


@in_loop
async def test_a_block_may_begin_in_a_task_and_end_in_a_thread_or_the_reverse(segment):
    lock = segment.mutex("m")
    block = lock.hold(detached=True)
    await block.__aenter__()
    await asyncio.to_thread(end, block)
    await asyncio.to_thread(entered, block)
    await block.__aexit__(None, None, None)
    assert not is_told(lock)


@in_loop
async def test_a_cancelled_or_timed_out_wait_leaves_nothing(segment, fork):
    rows = segment.mutexes("rows", 2)
    holder = start_holder(fork, rows[1])
    waiting = await start(use(rows.hold(0, 1, detached=True)))
    assert rows[0].locked()
    waiting.cancel()
    assert await was_cancelled(waiting)
    with pytest.raises(lwshm.LockTimeoutError):
        await use(rows.hold(0, 1, timeout=BRIEF, detached=True))
    assert (rows[1].waiters(), is_told(rows[0])) == ([], False)
    finish(holder)
    await until(lambda: segment.snapshot().live_slots == 1)


@in_loop
async def test_waits_that_only_the_caller_could_end_are_refused(segment):
    lock = segment.mutex("m")
    async with lock:
        with pytest.raises(lwshm.DeadlockError, match="this task"):
            await use(lock.hold(detached=True))
    keeper = await start_keeper(lock)
    with pytest.raises(lwshm.DeadlockError, match="async with"):
        entered(lock.hold(detached=True))
    await keeper.finish()


@pytest.mark.parametrize("kind", [None, KeyError])
def test_a_plain_hold_ended_in_another_thread_points_to_it(segment, kind):
    lock = segment.mutex("m")
    for block in (lock, lock.hold()):
        with block:
            error = in_thread(block.__exit__, kind, None, None).exception(PATIENCE)
        assert isinstance(error, lwshm.NotOwnerError)
        assert "hold(detached=True)" in str(error)


@in_loop
async def test_a_plain_hold_ended_in_another_task_points_to_it(segment):
    lock = segment.mutex("m", on_owner_death=ignore_death)
    await asyncio.ensure_future(lock.__aenter__())
    with pytest.raises(lwshm.NotOwnerError, match="detached=True"):
        await lock.__aexit__(None, None, None)


@pytest.mark.parametrize("form", ["with", "async with"])
def test_a_repair_may_nest_inside_a_detached_hold(segment, fork, form):
    def repair(lock):
        with lock:
            repaired.append(lock.owner_died)

    async def hold():
        async with lock.hold(PATIENCE, detached=True):
            assert not is_free(fork, lock)

    repaired = []
    lock = segment.mutex("m", recursive=True, on_owner_death=repair)
    start_holder(fork, lock).kill()
    if form == "with":
        with lock.hold(PATIENCE, detached=True):
            assert not is_free(fork, lock)
    else:
        asyncio.run(hold())
    assert repaired == [True]
    assert not is_told(lock)


def test_a_cycle_through_the_first_lock_of_a_tasks_detached_hold_is_broken(segment, fork):
    def rival(child):
        with rows[1]:
            child.send()
            wait_until(rows[1].waiters)
            with contextlib.suppress(lwshm.DeadlockError), rows[0]:
                return "in"
        return "gave up"

    async def take():
        async with segment.mutex("other"):
            with contextlib.suppress(lwshm.DeadlockError):
                async with rows.hold(0, 1, detached=True):
                    return "in"
        return "gave up"

    rows = segment.mutexes("rows", 2)
    child = fork(rival)
    child.receive()
    assert {asyncio.run(take()), child.result()} == {"in", "gave up"}


def test_a_reading_task_is_refused_a_detached_read_behind_a_writer(segment, fork):
    async def read_twice():
        async with rw.reader:
            async with rw.reader.hold(detached=True):
                assert len(rw.reader.holders()) == 2
            writer = start_waiter(fork, rw.writer)
            with pytest.raises(lwshm.DeadlockError):
                await rw.reader.hold(detached=True).__aenter__()
        return writer

    rw = segment.rwlock("rw")
    serve(asyncio.run(read_twice()))


def test_a_detached_hold_gets_past_a_task_whose_loop_was_closed(segment):
    async def keep():
        async with lock:
            await asyncio.Event().wait()

    lock, loop = segment.mutex("m", on_owner_death=ignore_death), asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)
    task = loop.create_task(keep())
    loop.run_until_complete(asyncio.sleep(0))
    loop.close()
    with lock.hold(PATIENCE, detached=True):
        assert lock.owner_died
    task.get_coro().close()
