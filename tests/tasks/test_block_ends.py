"""Each `async with` ends its own hold, whoever runs its end and however it was entered."""

import asyncio
import contextlib
import signal
import subprocess
import sys
from unittest import mock

import pytest

import lwshm

from helpers.loops import in_loop, start, start_keeper, use
from helpers.processes import run_python, try_lock

COMPILED = """\
# cython: freethreading_compatible=True
async def read(block, inside, may_go):
    async with block:
        inside.set()
        await may_go.wait()
"""
UNDER_UVLOOP = """
    import asyncio, sys, lwshm, uvloop
    sys.path.insert(0, {folder!r})
    from compiled_reader import read

    async def main(rw, block):
        events = [(asyncio.Event(), asyncio.Event()) for _ in "AB"]
        tasks = [asyncio.create_task(read(block, *each)) for each in events]
        for inside, _ in events:
            await inside.wait()
        for task, (_, may_go) in zip(tasks, events):
            may_go.set()
            await task
            await asyncio.sleep(0.01)
            is_free = rw.writer.acquire(False)
            print(len(rw.reader.holders()) - is_free, is_free)
        rw.writer.release()

    rw = lwshm.Segment().rwlock("rw")
    for block in (rw.reader, rw.reader.hold(5)):
        uvloop.run(main(rw, block))
"""


def test_compiled_coroutines_under_uvloop_have_no_frames_and_need_none(tmp_path):
    (tmp_path / "compiled_reader.pyx").write_text(COMPILED)
    build = [sys.executable, "-m", "Cython.Build.Cythonize", "-i", "-3", "compiled_reader.pyx"]
    subprocess.run(["env", "CFLAGS=-O0", *build], check=True, capture_output=True)
    result = run_python(UNDER_UVLOOP.format(folder=str(tmp_path)))
    assert (result.stderr, result.stdout) == ("", "1 False\n0 True\n" * 2)


class Wrapper:
    def __init__(self, lock):
        self.lock = lock

    async def __aenter__(self):
        await self.lock.__aenter__()

    async def __aexit__(self, *exception):
        await self.lock.__aexit__(*exception)


class KeepingWrapper:
    def __init__(self, lock):
        self.enter, self.exit = lock.__aenter__, lock.__aexit__

    async def __aenter__(self):
        await self.enter()

    async def __aexit__(self, *exception):
        await self.exit(*exception)


WRAPPERS = {"bare": lambda lock: lock, "by hand": Wrapper, "kept methods": KeepingWrapper}
wrappers = pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)


async def generate(block):
    async with block:
        yield


@wrappers
@pytest.mark.parametrize("leaves_first", ["the first in", "the second in"])
@in_loop
async def test_a_reader_that_leaves_and_ends_takes_no_other_with_it(segment, wrap, leaves_first):
    async def visit():
        async with block:
            pass

    rw = segment.rwlock("rw")
    block = wrap(rw.reader)
    if leaves_first == "the first in":
        keepers = [await start_keeper(block) for _ in range(2)]
        await keepers[0].finish()
        await asyncio.sleep(0)
        assert not try_lock(rw.writer)
        await keepers[1].finish()
    else:
        async with block:
            await asyncio.ensure_future(visit())
            await asyncio.sleep(0)
            assert not try_lock(rw.writer)
    assert try_lock(rw.writer)


@wrappers
@pytest.mark.parametrize("end", ["aclose", "exhaust"])
@in_loop
async def test_another_task_may_end_a_generators_block(segment, wrap, end):
    async def finish():
        await (generator.aclose() if end == "aclose" else anext(generator, None))

    lock = segment.mutex("m")
    generator = generate(wrap(lock))
    await anext(generator)
    await asyncio.ensure_future(finish())
    assert try_lock(lock)


@wrappers
@in_loop
async def test_a_generator_that_outlives_its_task_leaves_a_later_hold_alone(segment, wrap):
    async def begin():
        await anext(generator)

    lock = segment.mutex("m", on_owner_death=lambda _: None)
    generator = generate(wrap(lock))
    await asyncio.ensure_future(begin())
    keeper = await start_keeper(wrap(lock))
    while not lock.holders() or lock.waiters():
        await asyncio.sleep(0.001)
    await generator.aclose()
    assert lock.locked()
    await keeper.finish()
    assert try_lock(lock)


@in_loop
async def test_a_stack_that_another_task_closes_ends_its_own_read(segment):
    async def close_while_reading():
        async with rw.reader:
            await stack.aclose()
            assert len(rw.reader.holders()) == 1
            assert rw.upgrade(0)  # so the read that is left is this task's
            rw.downgrade()

    rw, stack = segment.rwlock("rw"), contextlib.AsyncExitStack()
    await stack.enter_async_context(rw.reader)
    await asyncio.ensure_future(close_while_reading())
    assert try_lock(rw.writer)


@in_loop
async def test_an_end_can_be_made_a_task(segment):
    lock = segment.mutex("m")
    await lock.__aenter__()
    assert await asyncio.create_task(lock.__aexit__(None, None, None)) is None
    assert try_lock(lock)


@in_loop
async def test_an_end_that_was_never_entered_releases_nothing(segment):
    lock = segment.mutex("m")
    keeper = await start_keeper(lock)
    with pytest.raises(lwshm.NotOwnerError):
        await lock.__aexit__(None, None, None)
    assert lock.locked()
    await keeper.finish()


@in_loop
async def test_a_lost_block_that_a_holder_by_hand_runs_to_its_end_takes_nothing(segment):
    async def begin():
        await anext(generator)

    lock = segment.mutex("m", on_owner_death=lambda _: None)
    generator = generate(lock)
    await asyncio.ensure_future(begin())
    bystander = await start_keeper(segment.mutex("other"))
    async with Wrapper(lock):
        with pytest.raises(lwshm.NotOwnerError, match="this task does not hold"):
            await anext(generator, None)
        assert lock.locked()
    await bystander.finish()


@in_loop
async def test_exits_that_are_pushed_after_their_entries(segment):
    locks = list(segment.mutexes("rows", 3))
    async with contextlib.AsyncExitStack() as stack:
        for lock in locks:
            await lock.__aenter__()
            stack.push_async_exit(lock)
    assert not any(lock.locked() for lock in locks)


@in_loop
async def test_a_wrapper_may_look_before_it_enters(segment):
    class Careful(Wrapper):
        async def __aenter__(self):
            assert hasattr(self.lock, "__aexit__")
            await super().__aenter__()

    lock = segment.mutex("m")
    generator = generate(Careful(lock))
    await anext(generator)
    await generator.aclose()
    assert not lock.locked()


@in_loop
async def test_an_entry_by_hand_that_was_released_leaves_no_trace(segment):
    async def enter_and_release():
        await lock.__aenter__()
        lock.release()

    lock = segment.mutex("m")
    await asyncio.ensure_future(enter_and_release())
    await asyncio.sleep(0)
    generator = generate(Wrapper(lock))
    await anext(generator)
    await generator.aclose()
    assert not lock.locked()


@in_loop
async def test_reads_by_hand_that_a_stranger_closes_end_with_the_last(segment):
    async def read(generator):
        await anext(generator)
        await may_end.wait()

    rw, may_end = segment.rwlock("rw"), asyncio.Event()
    generators = [generate(Wrapper(rw.reader)) for _ in range(3)]
    tasks = [await start(read(generator)) for generator in generators]
    for generator in generators:
        assert not try_lock(rw.writer)
        await generator.aclose()
    assert try_lock(rw.writer)
    may_end.set()
    await asyncio.gather(*tasks)


@in_loop
async def test_a_repair_acts_for_the_hold_that_another_task_takes_back(segment, fork):
    def notify_and_die(child):
        with monitor:
            monitor.notify()
            child.signal(signal.SIGKILL)

    def repair(lock):
        lock.notify_all()
        told.append(lock.owner_died)

    told = []
    monitor = segment.monitor("m", on_owner_death=repair)
    async with monitor:
        waiting = await start(monitor.wait_async())
        fork(notify_and_die)
        await waiting
    assert told == [True]


@pytest.mark.parametrize("detached", [False, True])
def test_a_close_during_a_threads_first_entry_is_an_error(name, fork, detached):
    def run(_):
        def close_meanwhile():
            segment.close()
            return True

        segment = lwshm.Segment(name)
        block = segment.mutex("m").hold(detached=detached)
        patch = mock.patch("lwshm._system.threads.is_main", close_meanwhile)
        with patch, pytest.raises(ValueError, match="closed"):
            asyncio.run(use(block))

    fork(run).result()
