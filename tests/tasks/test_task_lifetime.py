"""What becomes of a task's holds and slots as tasks, generators, loops and processes end."""

import asyncio
import contextlib
import gc
import os

import pytest

import lwshm

from helpers.loops import (
    helpers,
    in_loop,
    is_ours,
    run,
    start,
    start_keeper,
    until,
    use,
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
    wait_until,
)


@pytest.fixture
def notices():
    return []


@pytest.fixture
def lock(segment, notices):
    return segment.mutex("m", on_owner_death=notices.append)


@pytest.mark.parametrize("successor", ["task", "thread"])
@in_loop
async def test_a_task_that_ends_while_holding_counts_as_dead(lock, notices, successor):
    await asyncio.ensure_future(lock.__aenter__())  # this wakes before the task's own callback
    if successor == "task":
        await use(lock)
    else:
        with lock:
            pass
    assert len(notices) == 1


def test_a_killed_process_loses_the_holds_and_places_of_all_its_tasks(segment, lock, notices, fork):
    permits = segment.semaphore("s", 2)

    async def main(child):
        keepers = [await start_keeper(block) for block in (lock, lock, permits, permits, permits)]
        child.send()
        await keepers[0].task

    child = fork(lambda child: asyncio.run(main(child)))
    child.receive()
    child.kill()
    assert (try_lock(lock), len(notices), permits.value) == (True, 1, 2)


@in_loop
async def test_the_next_task_keeps_watch_when_the_first_gives_up(lock, notices, fork):
    holder = start_holder(fork, lock)
    tasks = [await start(use(lock)) for _ in range(3)]
    tasks[0].cancel()
    holder.kill()
    await asyncio.gather(*tasks[1:])
    assert len(notices) == 1


# Generators and wrappers.


async def directly(lock):
    async with lock:
        yield


async def through_a_stack(lock):
    async with contextlib.AsyncExitStack() as stack:
        await stack.enter_async_context(lock.hold())
        yield


async def through_a_generator(lock):
    async with contextlib.asynccontextmanager(directly)(lock):
        yield


generators = pytest.mark.parametrize("make", [directly, through_a_stack, through_a_generator])


@generators
@pytest.mark.parametrize("end", ["exhausted", "closed", "closed by another task", "dropped"])
@in_loop
async def test_a_generators_block_ends_with_it(lock, notices, make, end):
    generator = make(lock)
    await anext(generator)
    assert lock.locked()
    if end == "exhausted":
        await anext(generator, None)
    elif end == "closed":
        await generator.aclose()
    elif end == "dropped":
        del generator
        await until(lambda: not lock.locked())
    else:
        await asyncio.ensure_future(generator.aclose())
    assert (try_lock(lock), notices) == (True, [])


@without_timers
async def test_a_dropped_generator_returns_the_permit_that_its_task_now_awaits(segment):
    permit = segment.semaphore("s")
    async for _ in directly(permit):
        break
    await use(permit)
    assert permit.value == 1


@pytest.mark.parametrize("end", ["exhausted", "closed"])
@in_loop
async def test_a_generator_that_outlives_its_task_releases_nobody_elses_hold(lock, end):
    generator = directly(lock)
    await asyncio.ensure_future(generator.asend(None))
    async with lock:
        if end == "closed":
            await generator.aclose()
        else:
            with pytest.raises(lwshm.NotOwnerError):
                await anext(generator, None)
        assert lock.locked()


@in_loop
async def test_an_exit_stack(segment):
    permits = segment.semaphore("s", 2)
    locks = [segment.mutex("m"), segment.rwlock("rw").reader, permits, permits]
    async with contextlib.AsyncExitStack() as stack:
        for lock in locks:
            await stack.enter_async_context(lock)
        assert all(map(is_ours, locks))
    assert (any(map(is_ours, locks)), segment.snapshot().live_slots) == (False, 1)


# Loops.


def strand(*blocks):
    """Closes a loop on a task for each block, which is inside it or waiting to be."""

    async def main():
        for block in blocks:
            await start_keeper(block)

    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)  # "Task was destroyed but it is pending"
    loop.run_until_complete(main())
    loop.close()


@pytest.mark.parametrize("next_use", ["plain", "another loop", "close"])
def test_the_holds_of_a_closed_loop_end_at_the_threads_next_use(segment, lock, notices, next_use):
    async def collect_while_holding():
        async with lock:
            gc.collect()
            assert lock.locked()

    strand(lock)
    if next_use == "close":
        segment.close()
    elif next_use == "plain":
        assert (try_lock(lock), len(notices)) == (True, 1)
    else:
        run(collect_while_holding())
        assert len(notices) == 1
    gc.collect()


def test_the_waiters_of_a_closed_loop_leave_even_while_they_are_being_rung(lock, fork):
    def keep_trying(_):
        wait_until(lambda: lock.acquire(timeout=BRIEF))
        lock.release()

    holder = start_holder(fork, lock)
    strand(lock, lock)
    finish(holder)
    fork(keep_trying).result()
    gc.collect()


def test_a_stopped_loop_keeps_its_turn_while_another_runs(segment, lock, fork):
    stopped, other = asyncio.new_event_loop(), segment.mutex("other")

    async def contend():
        async with other:
            task = await start(use(other))
        await task

    with contextlib.closing(stopped):
        holder = start_holder(fork, lock)
        keeper = stopped.run_until_complete(start_keeper(lock))
        behind = start_waiter(fork, lock)
        finish(holder)
        run(contend())
        assert (pids(lock.holders()), pids(lock.waiters())) == ([os.getpid()], [behind.pid])
        stopped.run_until_complete(keeper.finish())
    assert behind.receive() is False


def test_a_thread_that_ends_takes_its_tasks_and_its_helper_along(segment, lock, notices):
    before = helpers()
    in_thread(strand, lock, lock).result(PATIENCE)
    wait_until(lambda: not segment.snapshot().live_slots and not helpers() - before)
    assert (try_lock(lock), len(notices)) == (True, 1)
    gc.collect()


@without_timers
async def test_a_new_helper_follows_one_that_has_gone(lock):
    before = helpers()
    for is_first in (True, False):
        async with lock:
            task = await start(use(lock))
        await task
        await until(lambda is_first=is_first: not is_first or not helpers() - before)


def test_the_interpreter_exits_quietly_on_waiting_tasks():
    source = """
        import asyncio, lwshm

        async def use(lock):
            async with lock:
                await asyncio.Event().wait()

        async def main(lock):
            tasks = [asyncio.create_task(use(lock)) for _ in range(3)]
            await asyncio.sleep(0)
            print(len(lock.waiters()))

        asyncio.run(main(lwshm.Segment().mutex("m")))
    """
    result = run_python(source)
    assert (result.returncode, result.stdout, result.stderr) == (0, "2\n", "")


# Forks, limits and closing.


@in_loop
async def test_a_forked_child_is_a_new_contender_with_a_doorbell_of_its_own(lock, notices, fork):
    @without_timers
    async def contend():
        await use(lock)

    async with lock:
        sibling = await start(use(lock))
        child = start_waiter(fork, lock, lambda *_: contend() or notices)
    await sibling
    assert (child.result(), notices) == ([], [])


def test_a_forked_child_may_leave_the_block_that_it_was_born_in(lock, fork):
    async def main():
        async with lock:
            pid = os.fork()
            if pid:
                return os.waitpid(pid, 0)[1], pids(lock.holders()) == [os.getpid()]
        os._exit(0)

    def parent(_):
        pid = os.getpid()
        try:
            return asyncio.run(main())
        finally:
            if os.getpid() != pid:
                os._exit(1)

    assert fork(parent).result() == (0, True)


@pytest.mark.parametrize("max_waiters", [2, 3], ids=["none for the task", "none for the doorbell"])
@in_loop
async def test_running_out_of_slots_leaves_nothing_behind(segment, lock, max_waiters):
    before = helpers()
    async with lock:
        with pytest.raises(lwshm.LimitError, match="max_waiters"):
            await asyncio.ensure_future(use(lock))
        assert (lock.waiters(), helpers() - before) == ([], set())
    for _ in range(5):
        await asyncio.ensure_future(use(lock))
    assert segment.snapshot().live_slots == 1


@in_loop
async def test_closing_waits_for_no_helper_and_leaves_none(name, fork):
    before, segment = helpers(), lwshm.Segment(name)
    lock = segment.mutex("m")
    holder = start_holder(fork, lock)
    keeper = await start_keeper(lock)
    with pytest.raises(lwshm.LwshmError, match="holds or awaits"):
        segment.close()
    finish(holder)
    await keeper.finish()
    segment.close()
    with pytest.raises(ValueError, match="closed"):
        await use(lock)
    await until(lambda: not helpers() - before)
    with lwshm.Segment(name) as again:
        assert again.snapshot().live_slots == 0
