"""A key goes from word to word, and a word from key to key. Nothing of the last may stay behind."""

import asyncio
import contextlib
import gc
import itertools
import os
import signal
import sys

import pytest

import lwshm

from helpers.processes import finish, tracing

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
portable = pytest.mark.skipif(lwshm.compiled, reason="it traces the source")


@pytest.fixture
def pages(segment):
    return segment.keyed_mutexes("pages")


@contextlib.contextmanager
def crowded(pages):
    """Other keys take every idle entry that comes first in its bucket."""
    with pages.hold(*range(400), detached=True):
        yield


class ByHand:
    def __init__(self, lock):
        self.lock = lock

    async def __aenter__(self):
        await self.lock.__aenter__()

    async def __aexit__(self, *outcome):
        await self.lock.__aexit__(*outcome)


def test_a_block_that_outlives_its_task_releases_no_later_hold(pages):
    lock = pages["page"]

    async def produce():
        async with ByHand(lock):
            yield

    async def main():
        generator = produce()
        await asyncio.ensure_future(anext(generator))
        await asyncio.sleep(0)
        async with lock:  # which spends the notice, and so frees the entry
            pass
        with crowded(pages):
            async with ByHand(lock):
                await asyncio.ensure_future(generator.aclose())
                assert lock.locked()

    asyncio.run(main())
    assert not lock.locked()


def test_a_task_may_let_go_of_its_key_inside_the_block(pages):
    lock = pages["page"]

    async def main():
        with contextlib.ExitStack() as later:
            async with lock:
                lock.release()
                later.enter_context(crowded(pages))
                lock.acquire()

    asyncio.run(main())
    assert not lock.locked()


@pytest.mark.parametrize("takes_it_again", [False, True])
def test_a_forked_child_leaves_its_parents_block(fork, pages, takes_it_again):
    def leave(child):
        child.receive()
        if takes_it_again:
            with block:
                pass
        block.__exit__(None, None, None)

    (block := pages["inherited"]).__enter__()
    child = fork(leave)
    block.__exit__(None, None, None)
    with crowded(pages):
        finish(child)


def test_a_forked_child_leaves_its_parents_async_block(segment, pages):
    moved = segment.event("moved")

    async def main():
        pid, status = None, 1
        try:
            async with pages["inherited"]:
                if not (pid := os.fork()):
                    moved.wait()
            status = 0
        finally:
            if pid == 0:
                os._exit(status)
        with crowded(pages):
            moved.set()
            return os.waitpid(pid, 0)[1]

    assert asyncio.run(main()) == 0


def test_a_stranded_block_closes_quietly_after_its_segment(name):
    async def stay():
        async with lock:
            await asyncio.sleep(99)

    with lwshm.Segment(name) as segment:
        lock, loop = segment.keyed_mutexes("pages")["page"], asyncio.new_event_loop()
        loop.set_exception_handler(lambda *_: None)
        task = loop.create_task(stay())
        loop.run_until_complete(asyncio.sleep(0))
        assert lock.locked()
        loop.close()
    task.get_coro().close()
    del task
    gc.collect()


@portable
def test_a_segment_cannot_close_while_a_key_is_being_bound(segment, pages):
    refusals = []

    def close_at_vacancy(frame, event, _):
        if frame.f_code.co_name == "vacancy":
            with pytest.raises(RuntimeError, match="cannot close") as refusal:
                segment.close()
            refusals.append(refusal)

    with tracing(close_at_vacancy):
        pages["page"].acquire()
    pages["page"].release()
    assert refusals


@portable
def test_tasks_that_hold_nothing_do_not_search_for_deadlocks(pages):
    called = set()

    async def wait(key):
        async with pages[key]:
            pass

    async def main():
        with pages.hold(*range(3), detached=True):
            tasks = [asyncio.ensure_future(wait(key)) for key in range(3)]
            while "may_block_others" not in called:
                await asyncio.sleep(0.01)
        await asyncio.gather(*tasks)

    with tracing(lambda frame, *_: called.add(frame.f_code.co_name)):
        asyncio.run(main())
    assert "own_graph" not in called


@portable
def test_a_handler_may_take_other_keys_at_any_line_of_a_release(pages):
    entered = []

    def take_others(frame, event, _):
        if event == "line" and frame.f_code.co_name in ("unlock", "_unlock", "unpin"):
            sys.settrace(None)
            with pages.hold(*range(200), timeout=0):
                entered.append(frame.f_lineno)
            sys.settrace(take_others)
        return take_others

    pages["page"].acquire()
    with tracing(take_others):
        pages["page"].release()
    assert len(entered) > 10


def test_a_stopped_process_delays_the_recovery_of_no_other_key(segment, fork):
    shared = segment.keyed_rwlocks("shared")

    def pass_through(child):
        child.send()
        for number in itertools.count():
            with shared[number].writer:
                pass

    def die_reading(_, keys):
        for key in keys:
            shared[key].reader.acquire()
        os.kill(os.getpid(), signal.SIGKILL)

    busy = fork(pass_through)
    busy.receive()
    for turn in range(60 if lwshm.compiled else 3):
        busy.stop()
        keys = [f"{turn}/{number}" for number in range(150)]
        fork(die_reading, keys).reap()
        with shared.hold(*keys, timeout=20):
            busy.resume()
