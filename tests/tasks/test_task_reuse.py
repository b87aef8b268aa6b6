"""One task's holder serves the next, and a task's exit hook stays with it between holds."""

import asyncio
import contextvars
import gc
import os
import threading
import weakref

import pytest

import lwshm

from helpers.processes import is_told, shm_path


def quiet(segment, name="m"):
    return segment.mutex(name, on_owner_death=lambda _: None)


def test_a_task_that_ends_in_its_hundredth_hold_counts_as_dead(segment):
    lock = quiet(segment)

    async def forget_the_last():
        for _ in range(99):
            async with lock:
                pass
        await lock.__aenter__()

    asyncio.run(forget_the_last())
    assert is_told(lock)


def test_the_end_of_an_earlier_task_leaves_a_later_ones_hold_alone(segment):
    lock = quiet(segment)

    async def earlier(may_end):
        async with lock:
            pass
        await may_end.wait()

    async def main():
        may_end = asyncio.Event()
        task = asyncio.create_task(earlier(may_end))
        await asyncio.sleep(0)
        async with lock:
            may_end.set()
            await task
            assert len(lock.holders()) == 1

    asyncio.run(main())
    assert not is_told(lock)


def test_a_wait_that_is_awaited_after_its_block_does_not_act_for_the_next_holder(segment):
    monitor = segment.monitor("m")

    async def hold_until(event):
        async with monitor:
            await event.wait()

    async def main():
        async with monitor:
            late = monitor.wait_async(0)
        done = asyncio.Event()
        other = asyncio.create_task(hold_until(done))
        await asyncio.sleep(0)
        with pytest.raises(lwshm.NotOwnerError):
            await late
        done.set()
        await other

    asyncio.run(main())


def test_between_holds_a_task_has_no_slot_and_keeps_no_segment():
    async def main():
        segment = lwshm.Segment()
        async with segment.mutex("m"):
            assert segment.snapshot().live_slots == 2
        assert segment.snapshot().live_slots == 1  # the thread's
        path = shm_path(segment.name)
        del segment
        assert not os.path.exists(path)

    asyncio.run(main())


def test_a_task_that_never_ends_can_be_collected(segment):
    async def stall():
        async with segment.mutex("m"):
            pass
        await asyncio.get_running_loop().create_future()

    async def main():
        asyncio.get_running_loop().set_exception_handler(lambda *_: None)
        task = weakref.ref(asyncio.create_task(stall()))
        await asyncio.sleep(0)
        gc.collect()
        assert task() is None

    asyncio.run(main())


def test_loops_that_take_turns_in_one_thread_have_their_own_tasks(segment):
    lock = segment.mutex("m", recursive=True)

    async def hold_until(future):
        async with lock:
            await future

    async def is_kept_out():
        with pytest.raises(lwshm.LockTimeoutError):
            async with lock.hold(0):
                pass

    first, second = asyncio.new_event_loop(), asyncio.new_event_loop()
    future = first.create_future()
    holder = first.create_task(hold_until(future))
    first.run_until_complete(asyncio.sleep(0))
    second.run_until_complete(is_kept_out())
    future.set_result(None)
    first.run_until_complete(holder)
    first.close(), second.close()


def test_a_finished_loop_is_not_kept(segment):
    async def main():
        async with segment.mutex("m"):
            return weakref.ref(asyncio.get_running_loop())

    loop = asyncio.run(main())
    gc.collect()
    assert loop() is None


def test_a_task_keeps_no_old_value_of_a_context_variable(segment):
    variable = contextvars.ContextVar("request")

    async def main():
        variable.set({"a large body"})
        value = weakref.ref(variable.get())
        async with segment.mutex("m"):
            pass
        variable.set(None)
        assert value() is None

    asyncio.run(main())


def test_a_look_for_stranded_tasks_spares_the_next_task_of_the_same_holder(segment):
    """The looker has found a task, which ends, and whose loop closes, before it goes on."""
    lock, other = quiet(segment), segment.map_file("other", size=8)
    has_found, may_go_on = threading.Event(), threading.Event()
    looker = threading.Thread(target=other.close)

    class SlowToAnswer(asyncio.SelectorEventLoop):
        def is_closed(self):
            if threading.current_thread() is looker:
                has_found.set()
                may_go_on.wait()
            return super().is_closed()

    async def earlier():
        async with lock:
            looker.start()
            has_found.wait()

    async def later():
        async with lock:
            may_go_on.set()
            looker.join()
            assert len(lock.holders()) == 1

    loop = SlowToAnswer()
    loop.run_until_complete(earlier())
    loop.close()
    asyncio.run(later())
    assert not is_told(lock)
