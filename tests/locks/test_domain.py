"""The toolkit for building further primitives: waiters, their events, and atomic words."""

import pickle
import signal
import time

import pytest

import lwshm

from helpers.processes import BRIEF, PATIENCE, hold, in_thread, start_waiter, wait_until


@pytest.fixture
def domain(segment):
    return segment.domain


@pytest.fixture
def region(segment):
    return segment.map_file("words.bin", size=24)


def fields(waiter):
    return waiter.next, waiter.prev, waiter.app_data, waiter.event.poll()


def scribble(waiter):
    waiter.next, waiter.prev, waiter.app_data = 7, 9, -5
    waiter.event.signal()
    return waiter


SCRIBBLED = 7, 9, -5, True
BLANK = 0, 0, 0, False


def test_each_thread_and_process_has_a_waiter_of_its_own(domain, fork):
    own = domain.get_waiter()
    assert own == domain.get_waiter() == domain.id2waiter(own.id)
    assert own == pickle.loads(pickle.dumps(domain)).get_waiter()
    assert in_thread(domain.get_waiter).result(PATIENCE) != own
    assert fork(lambda child: domain.get_waiter().id).result() != own.id
    assert len({own, domain.get_waiter(), domain.alloc_waiter()}) == 2


def test_another_process_reaches_a_waiter_by_its_id(domain, fork):
    waiter = domain.alloc_waiter()
    assert fields(waiter) == BLANK
    fork(lambda child: scribble(domain.id2waiter(waiter.id)).id).result()
    assert fields(waiter) == SCRIBBLED


@pytest.mark.parametrize("max_waiters", [3])
@pytest.mark.parametrize("ending", ["freed", "killed"])
def test_slots_run_out_and_come_back_blank(domain, fork, ending):
    def take_all(child):
        waiters = [scribble(domain.alloc_waiter()) for _ in range(3)]
        child.send()
        child.receive()
        for waiter in waiters:
            domain.free_waiter(waiter)
        child.send()
        child.receive()

    child = fork(take_all)
    child.receive()
    assert domain.id2waiter(1).alive
    with pytest.raises(lwshm.LimitError, match="max_waiters"):
        domain.alloc_waiter()
    if ending == "killed":
        child.kill()
    else:
        child.send()
        child.receive()
    assert not domain.id2waiter(1).alive
    assert [fields(domain.alloc_waiter()) for _ in range(3)] == [BLANK] * 3


def test_an_allocated_waiter_outlives_its_thread(domain):
    own, allocated = in_thread(lambda: (domain.get_waiter(), domain.alloc_waiter())).result(
        PATIENCE
    )
    wait_until(lambda: not own.alive)
    assert allocated.alive
    domain.free_waiter(allocated)


def test_only_what_this_process_allocated_can_be_freed_and_only_once(domain, fork):
    def refuses(waiter):
        with pytest.raises(ValueError, match="allocated"):
            domain.free_waiter(waiter)

    waiter = domain.alloc_waiter()
    refuses(domain.get_waiter())
    fork(lambda child: refuses(waiter)).result()
    with lwshm.Segment() as other:
        refuses(other.domain.alloc_waiter())
    with pytest.raises(TypeError):
        domain.free_waiter(waiter.id)
    domain.free_waiter(waiter)
    refuses(waiter)


def test_values_out_of_range_are_refused(domain, max_waiters):
    for number in (0, -1, max_waiters + 1):
        with pytest.raises(ValueError, match="id"):
            domain.id2waiter(number)
    assert fields(domain.id2waiter(max_waiters)) == BLANK
    waiter = domain.get_waiter()
    for field, value in [("next", -1), ("prev", 2**16), ("app_data", 2**63)]:
        with pytest.raises(ValueError, match=field):
            setattr(waiter, field, value)
    for value in (2**63 - 1, -(2**63)):
        waiter.app_data = value
        assert waiter.app_data == value


def test_each_signal_ends_one_wait(domain):
    event = domain.get_waiter().event
    event.signal()
    event.signal()
    assert event.poll() is event.wait() is event.wait(0) is True
    start = time.monotonic()
    assert event.poll() is event.wait(0) is event.wait(BRIEF) is False
    assert time.monotonic() - start >= BRIEF


def test_two_processes_take_turns_on_their_events(domain, fork):
    def answer(child):
        for _ in range(200):
            assert theirs.event.wait(PATIENCE)
            ours.app_data += 1
            ours.event.signal()

    ours, theirs = domain.alloc_waiter(), domain.alloc_waiter()
    child = fork(answer)
    for turn in range(1, 201):
        theirs.event.signal()
        assert ours.event.wait(PATIENCE)
        assert ours.app_data == turn
    child.result()


def test_a_raising_handler_ends_a_wait(domain, fork):
    def wait(child):
        event = domain.get_waiter().event
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, BRIEF)
            event.wait()

    fork(wait).result()


def test_the_built_in_locks_leave_the_users_fields_alone(segment, domain, fork):
    def use_the_locks(child, monitor):
        waiter = scribble(domain.get_waiter())
        hold(child, monitor)
        with monitor:
            assert not monitor.wait(BRIEF)
        assert fields(waiter) == SCRIBBLED
        assert waiter.event.wait(0)
        assert not waiter.event.poll()

    monitor = segment.monitor("m", policy="priority")
    with monitor:
        children = [start_waiter(fork, monitor, use_the_locks) for _ in range(2)]
    for child in children:
        child.receive()
        child.send()
    for child in children:
        child.result()


@pytest.mark.parametrize("size", [1, 2, 4, 8])
def test_a_word_is_an_unsigned_integer_of_its_own_bytes(region, size):
    word, most = region.word(8, size), 256**size - 1
    word.store(most)
    assert bytes(region.buf) == bytes(8) + b"\xff" * size + bytes(16 - size)
    assert word.cas(0, 1) is False
    assert word.load() == most
    for value in (-1, most + 1):
        with pytest.raises(ValueError):
            word.store(value)
    assert word.cas(most, 1) is True
    assert pickle.loads(pickle.dumps(word)).load() == 1


@pytest.mark.parametrize("size", [1, 2, 4, 8])
def test_cas_is_atomic_beside_a_busy_neighbour(region, fork, size):
    def count(child, word):
        child.receive()
        for _ in range(3000):
            while not word.cas(seen := word.load(), (seen + 1) % 256**size):
                pass

    words = region.word(8, size), region.word(8 + size, size)
    children = [fork(count, word) for word in words * 2]
    for child in children:
        child.send()
    for child in children:
        child.result()
    assert [word.load() for word in words] == [6000 % 256**size] * 2


@pytest.mark.parametrize(("offset", "size"), [(0, 3), (0, 0), (0, 16), (2, 4), (24, 1), (-8, 8)])
def test_a_bad_word_is_refused(region, offset, size):
    with pytest.raises(ValueError):
        region.word(offset, size)


def test_nothing_works_after_close(segment, domain, region):
    waiter, word = domain.alloc_waiter(), region.word(0, 4)
    event = waiter.event
    segment.close()
    for call in (domain.get_waiter, domain.alloc_waiter, event.signal, event.wait, word.load):
        with pytest.raises(ValueError, match="closed"):
            call()
    with pytest.raises(ValueError, match="closed"):
        waiter.next = 1
