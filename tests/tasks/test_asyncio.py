"""Tasks as holders and as waiters. Their lifetimes are in test_task_lifetime.py."""

import asyncio
import contextlib
import functools
import os
import re
import threading

import pytest

import lwshm

from helpers import ROOT
from helpers.locks import every_kind, every_kind_and_option, in_and_out_of_the_segment
from helpers.loops import (
    TimerlessLoop,
    helpers,
    in_loop,
    is_ours,
    run,
    start,
    start_keeper,
    until,
    use,
    was_cancelled,
    without_timers,
)
from helpers.processes import (
    BRIEF,
    PATIENCE,
    finish,
    in_thread,
    pids,
    run_python,
    start_holder,
    start_waiter,
    try_lock,
)

both_conditions = pytest.mark.parametrize("kind", ["condition", "monitor"])


def test_importing_lwshm_does_not_import_asyncio():
    source = """
        import sys, lwshm
        with lwshm.Segment() as segment, segment.mutex("m"):
            segment.barrier("b", 1).wait()
            print("asyncio" in sys.modules)
    """
    assert run_python(source).stdout == "False\n"


def test_the_manuals_example_runs():
    page = (ROOT / "docs/manual/asyncio.md").read_text()
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    result = run_python(example)
    assert (result.returncode, result.stderr) == (0, "")


@every_kind_and_option
@pytest.mark.parametrize("form", ["async with", "hold"])
@without_timers
async def test_a_task_waits_for_a_process_without_blocking_its_loop(subject, fork, form):
    lock = subject.lock()
    holder = start_holder(fork, subject.rival())
    block = lock if form == "async with" else lock.hold(PATIENCE)
    task = await start(use(block, lambda: [(p.pid, p.mode) for p in lock.holders()]))
    assert pids(lock.waiters()) == [os.getpid()]
    finish(holder)
    assert await task == [(os.getpid(), subject.kind.mode)]
    assert not is_ours(lock)


@in_and_out_of_the_segment
@in_loop
async def test_tasks_exclude_each_other_and_time_out(subject):
    keeper = await start_keeper(subject.rival())
    for timeout in (0, BRIEF):
        with pytest.raises(lwshm.LockTimeoutError, match=f"pid {os.getpid()}"):
            await use(subject.lock().hold(timeout))
    assert not subject.lock().waiters()
    await keeper.finish()
    await use(subject.lock().hold(0))


@without_timers
async def test_readers_and_permits_are_shared(segment):
    for lock in (segment.rwlock("rw").reader, segment.semaphore("s", 3)):
        keepers = [await start_keeper(block) for block in (lock, lock.hold(), lock.hold(0))]
        assert len(lock.holders()) == 3
        for keeper in keepers:
            await keeper.finish()
    async with lock, lock, lock:
        fourth = await start(use(lock))
        assert (lock.value, len(lock.waiters())) == (0, 1)
    await fourth
    assert lock.value == 3


@pytest.mark.parametrize("kind", ["mutexes", "rwlocks"])
@pytest.mark.parametrize("end", ["granted", "timed out", "cancelled"])
@in_loop
async def test_an_array_gives_all_or_none(segment, kind, end):
    rows = getattr(segment, kind)("rows", 12)
    locks = [getattr(row, "writer", row) for row in rows]
    keeper = await start_keeper(locks[-1])
    block = rows.hold(*reversed(range(12)), timeout=BRIEF if end == "timed out" else None)
    task = await start(use(block, lambda: all(lock.locked() for lock in locks)))
    if end == "timed out":
        with pytest.raises(lwshm.LockTimeoutError, match=r"rows\[11\]"):
            await task
    elif end == "cancelled":
        task.cancel()
        assert await was_cancelled(task)
    await keeper.finish()
    assert end != "granted" or await task
    assert not any(map(is_ours, locks))


@without_timers
async def test_tasks_threads_and_processes_share_one_queue(segment, fork):
    lock, order = segment.mutex("m"), segment.buffer("order", 7)

    def sign(number):
        order[0] += 1
        order[order[0]] = number

    def sign_plainly(number, *_):
        with lock:
            sign(number)

    holder, waits = start_holder(fork, lock), []
    for first in (1, 4):
        waits.append(await start(use(lock, functools.partial(sign, first))))
        start_waiter(fork, lock, functools.partial(sign_plainly, first + 1))
        waits.append(asyncio.wrap_future(in_thread(sign_plainly, first + 2)))
        await until(lambda first=first: len(lock.waiters()) == first + 2)
    finish(holder)
    await asyncio.gather(*waits)
    assert list(order[1:]) == [1, 2, 3, 4, 5, 6]


@without_timers
async def test_a_task_has_the_priority_that_its_thread_had(segment):
    lock, order, tasks = segment.mutex("m", policy="priority"), [], []
    async with lock:
        for priority in (1, 3, 2):
            segment.domain.get_waiter().app_data = priority
            tasks.append(await start(use(lock, functools.partial(order.append, priority))))
    await asyncio.gather(*tasks)
    assert order == [3, 2, 1]


@without_timers
async def test_the_last_task_of_a_long_queue_sleeps_through_the_hand_offs_in_front(segment):
    lock = segment.mutex("m")
    async with lock:
        keepers = [await start_keeper(lock) for _ in range(60)]
    for keeper in keepers[:30]:
        await until(lock.holders)
        await keeper.finish()
    assert asyncio.get_running_loop().sleeps[keepers[-1].task] in (1, 2)
    await asyncio.gather(*(keeper.finish() for keeper in keepers))


@pytest.mark.parametrize("kind", ["mutex", "event"])
@without_timers
async def test_a_thousand_tasks_share_one_helper_and_need_no_timer(segment, fork, kind):
    count = 1000 if lwshm.compiled else 100  # each hand-off reads the whole queue
    lock, order, before = getattr(segment, kind)("it"), [], helpers()
    threads = threading.active_count()
    if kind == "mutex":
        other = start_holder(fork, lock)
        waits = [use(lock, functools.partial(order.append, n)) for n in range(count)]
    else:
        other = fork(lambda child: (child.receive(), lock.set()))
        waits = [lock.wait_async() for _ in range(count)]
    everyone = await start(asyncio.gather(*waits))
    assert len(lock.waiters()) == count <= asyncio.get_running_loop().suppressed
    assert len(helpers() - before) == 1
    assert threading.active_count() <= threads
    finish(other)
    results = await everyone
    assert order == list(range(count)) if kind == "mutex" else all(results)
    await until(lambda: not helpers() - before)
    assert segment.snapshot().live_slots == 1  # the thread's own


def test_several_loops_in_threads_and_processes_keep_an_exact_count(segment, fork):
    lock, counter = segment.mutex("m"), segment.buffer("counter", 8).cast("Q")

    async def add():
        for _ in range(10):
            async with lock:
                seen = counter[0]
                await asyncio.sleep(0)
                counter[0] = seen + 1

    async def main():
        await asyncio.gather(*(add() for _ in range(4)))

    def two_loops(_=None):
        for _ in range(2):
            run(main(), TimerlessLoop)

    for party in [fork(two_loops), fork(two_loops), in_thread(two_loops), in_thread(two_loops)]:
        party.result()
    assert counter[0] == 4 * 2 * 4 * 10


# Cancellation.


@every_kind
@pytest.mark.parametrize("moment", ["queued", "handed over", "woken"])
@without_timers
async def test_a_cancelled_waiter_passes_the_lock_on(subject, moment):
    lock, rival = subject.lock(), subject.rival()
    async with rival:
        task, behind = await start(use(lock)), await start(use(rival))
        if moment == "queued":
            task.cancel()
            await was_cancelled(task)
    if moment == "woken":
        task._fut_waiter.set_result(None)
    task.cancel()
    assert await was_cancelled(task)
    await behind
    assert not is_ours(lock)


@in_loop
async def test_a_cancellation_after_any_number_of_turns_leaves_nothing(segment):
    rows, permit = segment.mutexes("rows", 2), segment.semaphore("s")
    monitor = segment.monitor("monitor")

    async def work():
        async with permit, rows.hold(0, 1), monitor:
            monitor.notify()
            await monitor.wait_async(0.0001)

    for turns in range(40):
        tasks = [asyncio.ensure_future(work()) for _ in range(3)]
        for _ in range(turns):
            await asyncio.sleep(0)
        for _ in range(1 + turns % 2):
            tasks[turns % 3].cancel()
            await asyncio.sleep(0)
        await asyncio.wait(tasks)
        assert all(task.cancelled() or task.result() is None for task in tasks)
        assert not any(lock.holders or lock.waiters for lock in segment.snapshot().locks)
        assert permit.value == 1


@pytest.mark.parametrize("moment", ["queued", "holding"])
@in_loop
async def test_a_cancelled_task_passes_the_notice_on(segment, fork, moment):
    lock = segment.mutex("m")
    holder = start_holder(fork, lock)
    with pytest.warns(lwshm.OwnerDiedWarning) as warned:
        keeper = await start_keeper(lock)
        holder.kill()
        if moment == "holding":
            await until(lambda: len(warned))
        keeper.task.cancel()
        assert await was_cancelled(keeper.task)
        assert await use(lock, lambda: lock.owner_died)
    assert {warning.filename for warning in warned} == {use.__code__.co_filename}
    assert not await use(lock, lambda: lock.owner_died)


# Conditions, events and barriers.


async def sleep_on(condition, wrap=lambda wait: wait, timeout=None):
    async with condition:
        try:
            return await wrap(condition.wait_async(timeout))
        finally:
            condition.notify(0)  # raises unless this task holds the lock


@both_conditions
@pytest.mark.parametrize("wrap", [lambda w: w, lambda w: asyncio.wait_for(w, PATIENCE)])
@without_timers
async def test_a_process_notifies_a_task(segment, fork, kind, wrap):
    def notify(_):
        with condition:
            condition.notify()

    condition = getattr(segment, kind)("c")
    task = await start(sleep_on(condition, wrap))
    await until(lambda: not condition.locked())
    fork(notify).result()
    assert await task is True


@both_conditions
@in_loop
async def test_a_wait_that_runs_out_holds_the_lock_again(segment, kind):
    condition = getattr(segment, kind)("c")
    for timeout in (0, BRIEF):
        assert await sleep_on(condition, timeout=timeout) is False
        with pytest.raises(asyncio.TimeoutError):
            await sleep_on(condition, functools.partial(asyncio.wait_for, timeout=timeout))
    assert not is_ours(condition)


@without_timers
async def test_a_wait_gives_up_every_level_and_takes_them_back(segment):
    condition = segment.condition("c")

    async def nested():
        async with condition:
            await sleep_on(condition)
            return condition.locked()

    task = await start(nested())
    await use(condition, condition.notify)
    assert await task
    assert not condition.locked()


@both_conditions
@pytest.mark.parametrize("moment", ["notified", "taking the lock back"])
@without_timers
async def test_a_cancelled_sleeper_passes_its_notification_on(segment, kind, moment):
    condition = getattr(segment, kind)("c")
    first, second = await start(sleep_on(condition)), await start(sleep_on(condition))
    async with condition:
        condition.notify()
        if moment != "notified":
            await until(lambda: len(condition.waiters()) == 1)
        for _ in range(3):
            first.cancel()
            await asyncio.sleep(0)
        assert not first.done()
    assert await was_cancelled(first)
    assert await second is True


@pytest.mark.parametrize("moment", ["asleep", "taking the lock back"])
@in_loop
async def test_a_wait_that_outlives_its_block_takes_no_lock(segment, fork, moment):
    def notify_when_told(child):
        with monitor:
            child.send()
            child.receive()
            monitor.notify()
            child.receive()

    monitor = segment.monitor("m")
    with contextlib.suppress(ZeroDivisionError):
        async with monitor:
            wait = await start(monitor.wait_async())
            holder = fork(notify_when_told)
            holder.receive()
            if moment != "asleep":
                holder.send()
                await until(monitor.waiters)
            raise ZeroDivisionError
    if moment == "asleep":
        holder.send()
    finish(holder)
    with pytest.raises(lwshm.NotOwnerError, match="ended during this wait"):
        await wait
    assert not is_ours(monitor)


@in_loop
async def test_only_a_task_that_holds_the_lock_may_wait_or_notify(segment):
    condition = segment.condition("c")
    keeper = await start_keeper(condition)
    for call in (condition.wait_async, condition.notify, condition.release):
        with pytest.raises(lwshm.NotOwnerError):
            call()
    await keeper.finish()
    with condition, pytest.raises(lwshm.NotOwnerError, match="async with"):
        condition.wait_async()


@in_loop
async def test_an_event(segment):
    event = segment.event("e")
    assert (await event.wait_async(0), await event.wait_async(BRIEF)) == (False, False)
    with pytest.raises(asyncio.TimeoutError):
        await asyncio.wait_for(event.wait_async(), BRIEF)
    assert not event.waiters()
    tasks = [await start(event.wait_async()) for _ in range(2)]
    event.set()
    event.clear()
    assert await asyncio.gather(*tasks) == [True, True]


@without_timers
async def test_tasks_and_a_process_meet_at_a_barrier(segment, fork):
    barrier = segment.barrier("b", 3)

    async def march():
        return [await barrier.wait_async() for _ in range(20)]

    child = fork(lambda _: [barrier.wait() for _ in range(20)])
    columns = [*await asyncio.gather(march(), march()), child.result()]
    assert [sorted(row) for row in zip(*columns, strict=True)] == [[0, 1, 2]] * 20


@pytest.mark.parametrize("cause", ["cancellation", "timeout", "death"])
@in_loop
async def test_what_breaks_a_barrier_for_tasks(segment, fork, cause):
    barrier = segment.barrier("b", 4)
    child = start_waiter(fork, barrier, lambda _, barrier: barrier.wait())
    first = await start(barrier.wait_async(BRIEF if cause == "timeout" else None))
    second = await start(barrier.wait_async())
    {"cancellation": first.cancel, "timeout": int, "death": child.kill}[cause]()
    errors = await asyncio.gather(first, second, return_exceptions=True)
    assert isinstance(errors[1], threading.BrokenBarrierError)
    assert not is_ours(barrier)


@in_loop
async def test_a_tasks_action_cannot_wait_at_its_own_barrier(segment):
    barrier = segment.barrier("b", 1, action=lambda: barrier.wait(PATIENCE))
    with pytest.raises(lwshm.DeadlockError):
        await barrier.wait_async()


# Plain calls beside tasks.


@every_kind
@pytest.mark.parametrize("role", ["holds", "awaits"])
@in_loop
async def test_blocking_behind_ones_own_task_raises(subject, fork, role):
    lock, rival = subject.lock(), subject.rival()
    holder = start_holder(fork, rival) if role == "awaits" else None
    keeper = await start_keeper(rival)
    for block in (lock, lock.hold(PATIENCE)):
        with pytest.raises(lwshm.DeadlockError, match="async with"), block:
            pass
    assert not try_lock(lock)
    if holder:
        finish(holder)
    await keeper.finish()
    assert try_lock(lock)


@in_loop
async def test_a_plain_block_may_share_with_a_task(segment):
    reader, permits = segment.rwlock("rw").reader, segment.semaphore("s", 2)
    keepers = [await start_keeper(lock) for lock in (reader, permits)]
    with reader, permits:
        keepers.append(await start_keeper(permits))
    await until(lambda: not permits.waiters())
    with pytest.raises(lwshm.DeadlockError), permits:
        pass
    for keeper in keepers:
        await keeper.finish()


@in_loop
async def test_a_task_nests_only_where_a_thread_may(segment):
    mutex = segment.mutex("m")
    async with mutex:
        with pytest.raises(lwshm.DeadlockError, match="this task already holds"):
            await use(mutex)
        with pytest.raises(lwshm.DeadlockError, match="this task already holds"), mutex:
            pass
    for lock in (segment.mutex("m", recursive=True), segment.rwlock("rw").reader):
        async with lock, lock:
            with lock:
                assert len(lock.holders()) == 1
            assert lock.locked()
        assert not lock.locked()


@in_loop
async def test_plain_calls_act_for_the_tasks_hold(segment):
    rw, mutex = segment.rwlock("rw"), segment.mutex("m")
    async with rw.reader:
        assert rw.upgrade()
        assert [party.mode for party in rw.reader.holders()] == ["write"]
        rw.downgrade()
        await asyncio.ensure_future(use(rw.reader.hold(0)))
    async with mutex:
        mutex.release()
        await asyncio.ensure_future(use(mutex.hold(0)))
        await use(rw.writer)
        mutex.acquire()
    assert not (rw.writer.locked() or mutex.locked())


@every_kind
@in_loop
async def test_a_task_repairs_after_a_death(subject, fork):
    seen = []

    def repair(lock):
        seen.append((asyncio.current_task(), lock.owner_died, lock.holders()[0].mode))
        if len(seen) == 1:
            raise ZeroDivisionError

    lock, holder = subject.lock(on_owner_death=repair), start_holder(fork, subject.rival())
    tasks = [await start(use(lock)) for _ in range(3)]
    holder.kill()
    results = await asyncio.gather(*tasks, return_exceptions=True)
    assert [type(result) for result in results] == [ZeroDivisionError, type(None), type(None)]
    assert seen == [(task, True, "write") for task in tasks[:2]]


def test_a_repair_that_would_never_be_awaited_is_refused(segment):
    with pytest.raises(TypeError, match="on_owner_death"):
        segment.mutex("m", on_owner_death=use)


def test_a_coroutine_needs_a_task(segment):
    with pytest.raises(RuntimeError, match="asyncio task"):
        use(segment.mutex("m")).send(None)


# Deadlocks.


async def cross(held, wanted, go):
    async with held:
        await go.wait()
        await use(wanted)


@in_loop
async def test_one_task_of_a_cycle_gives_up(segment):
    ring, go = segment.mutexes("ring", 3), asyncio.Event()
    tasks = [await start(cross(ring[n - 1], ring[n], go)) for n in range(3)]
    tasks += [await start(use(ring[n % 3])) for n in range(30)]
    go.set()
    results = await asyncio.gather(*tasks, return_exceptions=True)
    [error] = filter(None, results)
    assert isinstance(error, lwshm.DeadlockError)
    assert error in results[:3]
    assert all(f"'ring[{n}]'" in str(error) for n in range(3))


@in_loop
async def test_a_cycle_is_found_among_many_tasks_that_hold_other_locks(segment):
    ring, rows, go = segment.mutexes("ring", 2), segment.mutexes("rows", 70), asyncio.Event()
    tasks = [await start(cross(ring[n - 1], ring[n], go)) for n in range(2)]
    tasks += [await start(cross(row, ring[0], go)) for row in rows]
    go.set()
    results = await asyncio.gather(*tasks, return_exceptions=True)
    [error] = filter(None, results)
    assert isinstance(error, lwshm.DeadlockError)


@in_loop
async def test_a_cycle_through_a_blocked_loop_is_broken(name, segment, fork):
    def cross_blindly(child):
        with lwshm.Segment(name, detect_deadlocks=False) as blind, blind.mutex("b"):
            child.send()
            with blind.mutex("a"):
                pass

    keeper = await start_keeper(segment.mutex("a"))
    child = fork(cross_blindly)
    child.receive()
    with pytest.raises(lwshm.DeadlockError, match="waits for 'a'"), segment.mutex("b"):
        pass
    await keeper.finish()
    child.result()


@in_loop
async def test_an_upgrade_behind_a_task_of_the_same_loop_gives_up(segment):
    rw = segment.rwlock("rw")
    keeper = await start_keeper(rw.reader)
    async with rw.reader:
        with pytest.raises(lwshm.DeadlockError):
            rw.upgrade()
    await keeper.finish()


@in_loop
async def test_a_request_nests_in_its_tasks_block(segment):
    lock = segment.mutex("m", recursive=True)
    async with lock:
        assert lock.request().wait(1)
        lock.release()
        lock.request().cancel()
        assert lock.locked()
    assert not lock.locked()


@pytest.mark.parametrize("detects", [True, False])
@in_loop
async def test_a_plain_wait_does_not_retake_behind_a_sibling_task(name, detects):
    with lwshm.Segment(name, detect_deadlocks=detects) as segment:
        monitor = segment.monitor("m")
        with pytest.raises(lwshm.DeadlockError, match="a task of this thread"):
            async with monitor:
                sibling = await start(use(monitor))
                monitor.wait(BRIEF)
        await sibling
        assert not monitor.locked()
