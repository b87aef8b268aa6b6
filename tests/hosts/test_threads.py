"""Who a thread is, when its storage is being torn down or its process has just forked."""

import asyncio
import contextlib
import os
import threading
from unittest import mock

import pytest

import lwshm
from lwshm._holders import orphan_holder
from lwshm._system import libc

from helpers.processes import in_thread, try_lock, wait_until


class OnFinalize:
    def __init__(self, action):
        self.action = action

    def __del__(self):
        self.action()


def pass_through(lock):
    with lock:
        pass


def end_with_a_finalizer_that_locks(lock):
    storage = threading.local()

    def body():
        pass_through(lock)
        storage.last = OnFinalize(lambda: pass_through(lock))

    thread = threading.Thread(target=body)
    thread.start()
    thread.join()
    wait_until(lambda: not os.path.exists(f"/proc/self/task/{thread.native_id}"))


def test_a_finalizer_that_locks_in_a_new_child_leaves_the_parents_holds_alone(segment, fork):
    held, other = segment.mutex("held"), segment.mutex("other")
    pass_through(held)
    parent, storage = os.getpid(), threading.local()
    stored, done = threading.Event(), threading.Event()
    parent_holds, say_so = os.pipe()

    def in_child():  # which finalizes other threads' storage before it runs any fork hook
        if os.getpid() != parent:
            os.read(parent_holds, 1)
            pass_through(other)

    def bystander():
        storage.item = OnFinalize(in_child)
        stored.set()
        done.wait()

    thread = threading.Thread(target=bystander)
    thread.start()
    try:
        stored.wait()
        child = fork(lambda _: (try_lock(held), try_lock(other)))
        with held:
            os.write(say_so, b"x")
            assert child.result() == (False, True)
    finally:
        done.set()
        thread.join()
        os.close(parent_holds)
        os.close(say_so)


def test_threads_that_lock_while_ending_do_not_use_up_the_slots():
    with lwshm.Segment(max_waiters=2) as segment:
        lock = segment.mutex("m")
        for _ in range(8):
            end_with_a_finalizer_that_locks(lock)
            assert try_lock(lock)


@contextlib.contextmanager
def helper_cut_short(last_act):
    """A thread does that as it ends. The helper then stays in mid-clean-up until someone waits."""
    has_permits, sleep, storage = orphan_holder.has_permits, libc.sleep, threading.local()
    is_cut, is_awaited = threading.Event(), threading.Event()

    def body():
        storage.last = OnFinalize(last_act)

    def pause_and_look(holder):
        if holder in holder.registry.watched:
            is_cut.set()
            is_awaited.wait()
        return has_permits(holder)

    def let_it_go_on(nanoseconds):
        if is_cut.is_set():
            is_awaited.set()
        sleep(nanoseconds)

    with (
        mock.patch.object(orphan_holder, "has_permits", pause_and_look),
        mock.patch.object(libc, "sleep", let_it_go_on),
    ):
        try:
            threading.Thread(target=body).start()
            is_cut.wait()
            yield
        finally:
            is_awaited.set()


def claim_for_a_thread(segment):
    in_thread(pass_through, segment.mutex("m")).result()


def claim_for_a_task(segment):
    async def hold():
        async with segment.mutex("m"):
            pass

    asyncio.run(hold())


def claim_for_a_detached_hold(segment):
    pass_through(segment.mutex("m").hold(detached=True))


def claim_for_the_domain(segment):
    segment.domain.free_waiter(segment.domain.alloc_waiter())


@pytest.mark.skipif(lwshm.compiled, reason="a compiled clean-up cannot be paused")
@pytest.mark.parametrize(
    "claim", [claim_for_a_thread, claim_for_a_task, claim_for_a_detached_hold, claim_for_the_domain]
)
def test_a_slot_that_the_helper_is_giving_back_is_waited_for(claim):
    with lwshm.Segment(max_waiters=2) as segment:
        lock = segment.mutex("m")
        pass_through(lock)
        with helper_cut_short(lambda: pass_through(lock)):
            claim(segment)
        assert try_lock(lock)


@pytest.mark.skipif(lwshm.compiled, reason="a compiled clean-up cannot be paused")
def test_a_hold_that_the_helper_is_giving_up_does_not_prevent_closing(name):
    segment = lwshm.Segment(name, max_waiters=2)
    with helper_cut_short(segment.mutex("m").acquire):
        segment.close()
    with lwshm.Segment(name) as again:
        assert again.mutex("m").holders() == []


def test_a_new_thread_is_not_taken_for_one_that_locked_while_ending(segment):
    lock = segment.mutex("m")
    end_with_a_finalizer_that_locks(lock)

    def hold_while_another_tries():
        with lock:
            return in_thread(lambda: try_lock(lock)).result()

    assert in_thread(hold_while_another_tries).result() is False
    assert try_lock(lock)


def test_a_request_dropped_by_another_thread_gives_up_its_share_of_a_nested_read(segment):
    reader = segment.rwlock("rw").reader
    requests = [reader.request()]
    with reader:
        in_thread(requests.clear).result()
    assert reader.holders() == []


def test_a_repair_cannot_spend_the_notice_by_waiting_or_releasing(segment):
    def repair(lock):
        lock.release()
        lock.wait(0)

    monitor = segment.monitor("m", on_owner_death=repair)
    in_thread(monitor.acquire).result()
    with pytest.raises(lwshm.DeadlockError, match="on_owner_death"):
        monitor.acquire()
    told = []
    pass_through(segment.monitor("m", on_owner_death=told.append))
    assert len(told) == 1


def test_closing_a_segment_sees_a_hold_whose_region_was_dropped(name):
    segment = lwshm.Segment(name)
    segment.map_file("data.bin", 8).mutex(0).acquire()
    with pytest.raises(RuntimeError, match="holds or awaits"):
        segment.close()
    segment.map_file("data.bin").mutex(0).release()
    segment.close()


@pytest.mark.skipif(lwshm.compiled, reason="no other thread runs inside a compiled close")
def test_a_close_that_is_about_to_be_refused_fails_no_release(segment):
    lock, scope = segment.mutex("m"), segment._scope
    look = scope.registry.any_hold_in

    def release_in_mid_close(scope):
        held = look(scope)
        lock.release()
        return held

    lock.acquire()
    patch = mock.patch.object(scope.registry, "any_hold_in", release_in_mid_close)
    with patch, pytest.raises(lwshm.LwshmError, match="cannot close"):
        scope.close()
    assert not lock.locked()
