"""A block over a semaphore may end in any thread, and exactly one permit comes back."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import lwshm
from lwshm import sync

from helpers.processes import PATIENCE, in_thread, is_told, wait_until
from helpers.storage import ignore_death, is_free


@pytest.fixture(params=["native", "hold", "Semaphore", "BoundedSemaphore"])
def make(request, segment):
    """Gives a semaphore, a function for its value, and a FastAPI dependency over it."""

    def make(value):
        is_sync = request.param[0].isupper()
        semaphore = (
            getattr(sync, request.param)(value) if is_sync else segment.semaphore("s", value)
        )

        def dependency():
            with semaphore.hold(PATIENCE) if request.param == "hold" else semaphore:
                yield

        return semaphore, semaphore.get_value if is_sync else lambda: semaphore.value, dependency

    return make


def in_a_thread_that_ends(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def test_the_count_is_exact_while_both_threads_live_and_after(make, fork):
    semaphore, value, dependency = make(1)
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        for _ in range(5):
            block = dependency()
            one.submit(next, block).result()
            assert value() == 0
            other.submit(next, block, None).result()
            assert value() == 1
    assert value() == 1
    assert is_free(fork, semaphore)


def test_the_permit_stays_in_use_after_the_first_thread_has_ended(make, segment, fork):
    semaphore, value, dependency = make(2)
    blocks = [dependency(), dependency()]
    in_a_thread_that_ends(lambda: [next(block) for block in blocks])
    assert not is_free(fork, semaphore)
    for returned, block in enumerate(blocks, 1):
        next(block, None)
        assert value() == returned
    assert segment.snapshot().live_slots == 0


def test_that_threads_other_locks_and_places_are_given_up(segment, fork):
    def begin():
        held.acquire()
        requests.append(busy.request())
        semaphore.__enter__()

    semaphore, requests = segment.semaphore("s", 1), []
    held, busy = segment.mutex("held", on_owner_death=ignore_death), segment.mutex("busy")
    with busy:
        in_a_thread_that_ends(begin)
        assert busy.waiters() == []
    assert (is_told(held), is_told(busy), semaphore.value) == (True, False, 0)
    semaphore.__exit__(None, None, None)
    assert semaphore.value == 1


def test_it_comes_back_once_when_the_process_dies(make, fork):
    def begin_two_and_end_one(child):
        blocks = [dependency(), dependency()]
        for block in blocks:
            in_a_thread_that_ends(next, block)
        next(blocks[0], None)
        child.send()
        child.receive()

    _, value, dependency = make(3)
    child = fork(begin_two_and_end_one)
    child.receive()
    assert value() == 2
    child.kill()
    assert value() == 3


def test_the_first_thread_may_be_waiting_for_that_very_permit(make):
    def begin_two():
        next(first)
        began.set()
        next(second)

    _, value, dependency = make(1)
    first, second, began = dependency(), dependency(), threading.Event()
    thread = in_thread(begin_two)
    began.wait()
    next(first, None)
    thread.result(PATIENCE)
    assert value() == 0
    next(second, None)
    assert value() == 1


def test_threads_that_end_each_others_blocks_never_exceed_the_count(make, segment):
    def request(_):
        block = dependency()
        beginners.submit(next, block).result()
        inside.append(None)
        assert len(inside) <= 3
        inside.pop()
        enders.submit(next, block, None).result()
        for _ in dependency():  # and a block of its own
            pass

    (_, value, dependency), inside = make(3), []
    with (
        ThreadPoolExecutor(4) as beginners,
        ThreadPoolExecutor(2) as enders,
        ThreadPoolExecutor(6) as clients,
    ):
        list(clients.map(request, range(600 if lwshm.compiled else 100)))
    assert value() == 3
    wait_until(lambda: segment.snapshot().live_slots == 0)


def test_an_end_with_no_block_open_is_refused(segment):
    semaphore = segment.semaphore("s", 1)
    with pytest.raises(lwshm.NotOwnerError):
        semaphore.__exit__(None, None, None)
    assert semaphore.value == 1


def test_a_child_forked_inside_a_block_returns_the_permits_of_its_own_blocks(make, fork):
    def begin_in_another_thread(child):
        block = dependency()
        in_thread(next, block).result()
        next(block, None)
        return value()

    semaphore, value, dependency = make(2)
    with semaphore:
        assert fork(begin_in_another_thread).result() == 1


def test_a_block_that_gave_its_permit_up_meanwhile_does_not_end_anothers(fork):
    def work(child):
        in_thread(semaphore.__enter__).result()
        with semaphore:
            semaphore.release()
            semaphore.acquire()
        child.send()
        child.receive()

    semaphore = sync.Semaphore(2)
    child = fork(work)
    child.receive()
    child.kill()
    assert semaphore.get_value() == 2


@pytest.mark.skipif(lwshm.compiled, reason="no other thread can run during the search")
def test_a_permit_that_moves_behind_the_search_for_it_is_found(make):
    def move(frame, event, _):
        is_searching = event == "call" and frame.f_code.co_name == "end_aside"
        if is_searching and any(frame.f_locals["holder"].holds.permits.values()):
            sys.setprofile(None)
            passed.submit(next, second).result()
            ahead.submit(next, second, None).result()  # which returns this thread's own

    _, value, dependency = make(3)
    first, second = dependency(), dependency()
    with ThreadPoolExecutor(1) as passed, ThreadPoolExecutor(1) as ahead:
        passed.submit(list, dependency()).result()
        ahead.submit(next, first).result()
        sys.setprofile(move)
        next(first, None)
        assert sys.getprofile() is None
        assert value() == 3
