"""Event loops for the tests, and waiting in them."""

import asyncio
import collections
import functools
import os
import threading
import time

from helpers.processes import PATIENCE, pids


class TimerlessLoop(asyncio.SelectorEventLoop):
    """lwshm's timers never fire here, so only the doorbell can wake a task."""

    def __init__(self):
        super().__init__()
        self.sleeps = collections.Counter()

    def call_later(self, delay, callback, *arguments, **options):
        is_lwshms = (
            type(getattr(callback, "__self__", None)).__module__ == "lwshm._protocol.doorbell"
        )
        if is_lwshms:
            self.sleeps[asyncio.current_task()] += 1
        return super().call_later(10**6 if is_lwshms else delay, callback, *arguments, **options)

    suppressed = property(lambda self: self.sleeps.total())


def run(coroutine, make_loop=asyncio.new_event_loop):
    """As `asyncio.run`, with a time limit, and failing on what the loop would only log."""
    loop, logged = make_loop(), []
    loop.set_exception_handler(lambda _, context: logged.append(context))
    task = loop.create_task(coroutine)
    try:
        loop.run_until_complete(asyncio.wait([task], timeout=PATIENCE))
        assert task.done(), "the test's task never ended"
        result = task.result()
        assert not logged
        return result
    finally:
        for left in asyncio.all_tasks(loop):
            left.cancel()
        loop.run_until_complete(loop.shutdown_asyncgens())
        loop.close()


def in_loop(test, make_loop=asyncio.new_event_loop):
    @functools.wraps(test)
    def run_test(**fixtures):
        run(test(**fixtures), make_loop)

    return run_test


without_timers = functools.partial(in_loop, make_loop=TimerlessLoop)


async def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the awaited state never came"
        await asyncio.sleep(0.001)


async def start(coroutine):
    """A task that has run up to its first suspension."""
    task = asyncio.ensure_future(coroutine)
    await asyncio.sleep(0)
    return task


async def use(block, then=lambda: None):
    async with block:
        return then()


class Keeper:
    """A task that stays in a block until told."""

    def __init__(self, block):
        self.may_go = asyncio.Event()
        self.task = asyncio.ensure_future(self.keep(block))

    async def keep(self, block):
        async with block:
            await self.may_go.wait()

    async def finish(self):
        self.may_go.set()
        await self.task


async def start_keeper(block):
    keeper = Keeper(block)
    await asyncio.sleep(0)
    return keeper


async def was_cancelled(task):
    await asyncio.wait([task])
    return task.cancelled()


def is_ours(lock):
    return os.getpid() in pids(lock.holders() + lock.waiters())


def helpers():
    """The ids of the process's threads that `threading` did not start."""
    known = {thread.native_id for thread in threading.enumerate()}
    return set(map(int, os.listdir("/proc/self/task"))) - known
