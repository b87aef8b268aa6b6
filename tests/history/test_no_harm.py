"""No lock fails for the history's sake."""

import os
import resource
import sys
import threading

import pytest

import lwshm
from lwshm import sync
from lwshm._history import sites
from lwshm._memory import layout
from lwshm.segment import attachment_of

from helpers.history import holders_in
from helpers.processes import PATIENCE, in_thread, shm_path


def hold_in_many_threads(segment, count=40):
    """Each in a slot of its own, and so beyond the first block of sheets."""
    locks, together = segment.mutexes("rows", count), threading.Barrier(count)

    def hold(index):
        with locks[index]:
            together.wait(PATIENCE)

    for future in [in_thread(hold, index) for index in range(count)]:
        future.result(PATIENCE)


def trace(segment):
    sites.renew_lease(attachment_of(segment).arena, 0, True)


def test_locks_work_with_no_room_for_a_history_and_when_one_comes_later(name, fork):
    def without_room(child):
        unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (layout.heap_offset(4096) + 20_000, unlimited[1]))
        segment = lwshm.Segment(name)
        lock = segment.mutex("m")
        trace(segment)
        with lock:
            assert not in_thread(lambda: lock.acquire(timeout=0.001)).result()
            assert (segment.stats(), holders_in(segment)["m"].held_seconds) == ((), None)
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
        child.send()
        child.receive()
        assert segment.stats() == ()
        return in_thread(lock.acquire).result()

    child = fork(without_room)
    child.receive()
    lwshm.Segment(name).close()
    child.send()
    assert child.result()


def test_locks_work_in_a_process_that_can_no_longer_grow_the_segment(segment, fork):
    def cut_off(_):
        segment.mutexes("rows", 40)
        trace(segment)
        descriptor = attachment_of(segment).arena.descriptor.number
        os.unlink(shm_path(segment.name))
        os.close(descriptor)
        hold_in_many_threads(segment)

    fork(cut_off).result()


def test_a_traced_sync_lock_takes_no_slot_and_names_its_thread(fork):
    def look():
        with lock:
            holder = holders_in(segment)[f"sync-{lock._cell.block.number}[{lock._cell.index}]"]
            return holder.tid, bool(holder.line), segment.snapshot().live_slots

    lock = sync.Lock()
    segment = lock._cell.block.store.segment
    before = segment.snapshot().live_slots
    trace(segment)
    (tid, *rest), own = in_thread(lambda: (look(), threading.get_native_id())).result()
    assert (tid, rest[0]) == (own, True) and rest[1] <= before


@pytest.mark.skipif(not lwshm.compiled, reason="the portable build runs such hooks anyway")
def test_tracing_runs_no_audit_hook(segment, fork):
    def audited(_):
        lock, heard = segment.mutex("m"), []
        trace(segment)
        with lock:
            pass
        sys.addaudithook(lambda event, _: heard.append(event))
        with lock:
            return heard[:]

    assert fork(audited).result() == []
