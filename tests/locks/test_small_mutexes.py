"""Mutexes of 2 bytes and of 1, packed against each other and against data."""

import os

import pytest

import lwshm

from helpers.processes import finish, is_told, pids, serve, start_holder, start_waiter, try_lock

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
sizes = pytest.mark.parametrize("size", [1, 2])
FILLER = 0xA5


@pytest.fixture
def max_waiters():
    return 127


@pytest.fixture
def region(segment):
    region = segment.map_file("packed.bin", size=32)
    region.buf[:] = bytes([FILLER]) * 32
    return region


def packed(region, size, **options):
    """Four locks side by side, which share a machine word with data at either end."""
    region.buf[size : 5 * size] = bytes(4 * size)
    return region.mutexes(4, offset=size, stride=size, size=size, **options)


def around(region, size):
    return set(region.buf[:size]) | set(region.buf[5 * size :])


@pytest.mark.parametrize("max_waiters", [128])
def test_one_byte_needs_a_small_segment(segment, region):
    for make in (
        lambda: segment.mutex("m", size=1),
        lambda: segment.mutexes("m", 2, size=1),
        lambda: region.mutex(0, size=1),
        lambda: region.mutexes(2, stride=1, size=1),
    ):
        with pytest.raises(ValueError, match=r"max_waiters of 127.*128"):
            make()
    assert try_lock(segment.mutex("m", size=2))


@sizes
def test_an_array_takes_only_its_size_for_each_lock(segment, size):
    rows = segment.mutexes("rows", 1001, size=size)
    assert (rows.nbytes, rows[1000].nbytes) == (1001 * size, size)
    with rows.hold(*range(0, 40, 2)):
        assert [rows[index].locked() for index in range(40)] == [True, False] * 20


@sizes
@pytest.mark.parametrize("index", range(4))
def test_a_hold_a_queue_and_a_death_touch_only_the_locks_own_bytes(region, fork, size, index):
    def others():
        start = size * (1 + index)
        return bytes(region.buf[:start]) + bytes(region.buf[start + size :])

    lock = packed(region, size)[index]
    before = others()
    holder = start_holder(fork, lock)
    heir, last = (start_waiter(fork, lock) for _ in range(2))
    assert others() == before
    holder.kill()
    assert heir.receive() is True
    assert others() == before
    finish(heir)
    serve(last)
    assert others() == before


@sizes
def test_a_death_leaves_the_neighbours_holds_and_queues_alone(region, fork, size):
    rows = packed(region, size)
    holders = [start_holder(fork, lock) for lock in rows]
    waiters = [start_waiter(fork, lock) for lock in rows]
    holders[1].kill()
    waiters[2].kill()
    assert waiters[1].receive() is True
    owners = [holders[0], waiters[1], holders[2], holders[3]]
    assert [pids(lock.holders()) for lock in rows] == [[owner.pid] for owner in owners]
    assert not any(try_lock(lock) for lock in rows)
    finish(*owners)
    serve(waiters[0], waiters[3])
    assert not any(is_told(lock) for lock in rows)
    assert around(region, size) == {FILLER}


@sizes
def test_contended_neighbours_and_data_stay_exact_while_holders_die(segment, region, fork, size):
    rounds = 200
    rows = packed(region, size, patience=0)
    counts = segment.buffer("counts", 32).cast("q")

    def work(child, first):
        child.receive()
        for turn in range(first, first + rounds):
            index = turn % 4
            with rows[index]:
                seen = counts[index]
                os.sched_yield()
                counts[index] = seen + 1
                if index == 0:  # guards the byte just before it
                    region.buf[size - 1] = (region.buf[size - 1] + 1) % 256

    workers = [fork(work, first) for first in range(4)]
    for worker in workers:
        worker.send()
    for lock in rows:
        victim = start_victim(fork, lock)
        victim.kill()
    for worker in workers:
        worker.result()
    assert list(counts) == [rounds] * 4
    assert region.buf[size - 1] == (FILLER + rounds) % 256
    assert set(region.buf[5 * size :]) == {FILLER}


def start_victim(fork, lock):
    def take(child):
        lock.acquire()
        child.send()
        child.receive()

    victim = fork(take)
    victim.receive()
    return victim


@pytest.mark.parametrize(
    ("size", "max_waiters", "taken"),
    [(1, 127, 57), (1, 127, 61), (1, 127, 120), (2, 16_400, 16_377), (2, 16_400, 16_390)],
)
def test_waiters_whose_ids_do_not_fit_the_word_keep_their_order(segment, region, fork, size, taken):
    def hold_with_a_high_id(child, lock):
        assert segment.domain.get_waiter().id > taken
        with lock:
            child.send(lock.owner_died)
            child.receive()

    lock = packed(region, size)[1]
    domain = segment.domain
    spares = [domain.alloc_waiter() for _ in range(taken)]
    holder = start_holder(fork, lock)
    queue = [start_waiter(fork, lock, hold_with_a_high_id) for _ in range(4)]
    domain.free_waiter(spares[0])
    queue.append(start_waiter(fork, lock))  # with an id that does fit
    queue.append(start_waiter(fork, lock, hold_with_a_high_id))
    queue.pop(1).kill()
    assert pids(lock.waiters()) == pids(queue)
    holder.kill()
    assert queue[0].receive() is True
    finish(queue[0])
    serve(*queue[1:])
    assert try_lock(lock)
    assert set(region.buf[size : 5 * size]) == {0}
    assert around(region, size) == {FILLER}


@pytest.mark.parametrize("size", [1, 2, 4])
def test_a_recursive_mutex_is_held_until_its_last_release(segment, fork, size):
    lock = segment.mutex("m", size=size, recursive=True)
    with lock:
        waiter = start_waiter(fork, lock)
        for _ in range(300):  # more than a byte could count
            assert lock.acquire(blocking=False)
        for _ in range(300):
            lock.release()
        assert pids(lock.holders()) == [os.getpid()]
        with pytest.raises(lwshm.DeadlockError):
            segment.mutex("m", size=size).acquire()
    with pytest.raises(lwshm.NotOwnerError):
        lock.release()
    serve(waiter)


@pytest.mark.parametrize("size", [1, 2, 4])
def test_a_death_ends_every_level_of_a_recursive_hold(segment, fork, size):
    def nest(child):
        with lock, lock, lock:
            child.send()
            child.receive()

    lock = segment.mutex("m", size=size, recursive=True)
    holder = fork(nest)
    holder.receive()
    holder.kill()
    assert is_told(lock)
    assert not lock.locked()
