"""A task that waits for a lock which its own thread holds."""

import asyncio
import contextlib
import contextvars

import pytest

import lwshm

from helpers.loops import in_loop, run, start, until, use
from helpers.processes import BRIEF, finish, hold, start_waiter

SEARCHED = 0.15  # a wait that has lasted so long has looked for a deadlock


def every_form(segment):
    """Pairs of a thread's block, and one that must wait for it."""
    rows, rw = segment.mutexes("rows", 40), segment.rwlocks("rw", 3)
    records = segment.records(segment.buffer("data", 40), size=1)
    return [
        (segment.mutex("m"), segment.mutex("m")),
        (segment.mutex("r", recursive=True), segment.mutex("r", recursive=True)),
        (segment.monitor("c"), segment.monitor("c").hold(detached=True)),
        (rw[0].reader, rw[0].writer),
        (rw[1].writer, rw.hold(1, 2, write=False)),
        (rows.hold(range(20)), rows[7]),
        (rows[30], rows.hold(range(20, 40))),
        (records.transaction(0), records.transaction(0)),
        (records.transaction(range(10, 30)), records.read(15)),
        (records.read(2), records.transaction(1, 2)),
    ]


@pytest.mark.parametrize(
    "call", [lambda f: f(), contextvars.Context().run], ids=["bare", "context"]
)
def test_a_hold_round_the_loop_is_a_deadlock(segment, call):
    async def use_all():
        return await asyncio.gather(*map(use, inner), return_exceptions=True)

    def hold_and_run():
        with contextlib.ExitStack() as stack:
            for block in outer:
                stack.enter_context(block)
            return run(use_all())

    outer, inner = zip(*every_form(segment), strict=True)
    assert [type(each) for each in call(hold_and_run)] == [lwshm.DeadlockError] * len(inner)
    assert run(use_all()) == [None] * len(inner)


def test_so_is_a_plain_transaction_in_the_task(segment):
    async def main():
        with records.transaction(0):
            pass

    records = segment.records(segment.buffer("data", 1), size=1)
    with records.transaction(0), pytest.raises(lwshm.DeadlockError):
        run(main())


@in_loop
async def test_so_is_the_tasks_own_plain_hold(segment):
    with segment.mutex("m"):
        await asyncio.sleep(0)
        with pytest.raises(lwshm.DeadlockError, match="round the task"):
            await use(segment.mutex("m"))


def test_so_is_a_cycle_through_another_process(segment, fork):
    def hold_both(child, lock):
        with inner:
            hold(child, lock)

    outer, inner = segment.mutex("outer"), segment.mutex("inner")
    with outer:
        other = start_waiter(fork, outer, hold_both)
        with pytest.raises(lwshm.DeadlockError, match=f"pid {other.pid} waits for 'outer'"):
            run(use(inner))
    other.receive()
    finish(other)


def test_a_read_shares_unless_a_writer_is_between(segment, fork):
    rw = segment.rwlock("rw")
    with rw.reader:
        run(use(rw.reader))
        writer = start_waiter(fork, rw.writer)
        with pytest.raises(lwshm.DeadlockError):
            run(use(rw.reader))
    writer.receive()
    finish(writer)


def test_a_wait_that_can_end_is_left_to(segment):
    async def main():
        with pytest.raises(lwshm.LockTimeoutError):
            await use(outer.hold(BRIEF))
        asyncio.get_running_loop().call_soon(by_callback.acquire)
        await until(by_callback.locked)
        with by_task:
            waits = [await start(use(lock)) for lock in (by_task, by_callback)]
            await until(lambda: [each for each in by_callback.waiters() if each.seconds > SEARCHED])
        by_callback.release()
        await asyncio.gather(*waits)

    outer, by_task, by_callback = segment.mutexes("rows", 3)
    with outer:
        run(main())
