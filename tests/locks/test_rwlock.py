"""What readers and writers do to each other."""

import os
import pickle

import pytest

import lwshm

from helpers.processes import finish, pids, start_holder, start_waiter, try_lock


@pytest.fixture
def rw(segment):
    return segment.rwlock("table")


def assert_admitted(rw, *children):
    for child in children:
        assert child.receive() is False
    assert sorted(pids(rw.reader.holders())) == sorted(pids(children))


def test_readers_share_and_the_last_one_out_admits_the_writer(rw, fork):
    *others, last = readers = [start_holder(fork, rw.reader) for _ in range(3)]
    assert sorted(pids(rw.writer.holders())) == sorted(pids(readers))
    assert try_lock(rw.reader)
    assert not try_lock(rw.writer)
    writer = start_waiter(fork, rw.writer)
    finish(*others)
    assert pids(rw.writer.holders()) == [last.pid]
    assert pids(rw.writer.waiters()) == [writer.pid]
    finish(last)
    assert_admitted(rw, writer)


def test_neighbouring_readers_enter_as_a_batch_that_stops_at_a_writer(rw, fork):
    sides = {"r": rw.reader, "w": rw.writer}
    with rw.writer:
        batches = [
            [start_waiter(fork, sides[letter]) for letter in batch]
            for batch in ("rrr", "w", "w", "rr", "w", "r")
        ]
        assert "".join(waiter.mode[0] for waiter in rw.reader.waiters()) == "rrrwwrrwr"
    for batch in batches:
        assert_admitted(rw, *batch)
        finish(*batch)
    assert not rw.writer.locked()


def test_a_stopped_reader_delays_the_next_writer_but_not_its_batch(rw, fork):
    with rw.writer:
        slow, quick, writer = (start_waiter(fork, s) for s in (rw.reader, rw.reader, rw.writer))
        slow.stop()
    assert quick.receive() is False
    finish(quick)
    assert pids(rw.writer.waiters()) == [writer.pid]
    slow.resume()
    assert_admitted(rw, slow)
    finish(slow)
    assert_admitted(rw, writer)


def test_a_new_reader_waits_behind_a_queued_writer(rw, fork):
    first = start_holder(fork, rw.reader)
    writer = start_waiter(fork, rw.writer)
    assert not try_lock(rw.reader)
    late = start_waiter(fork, rw.reader)
    finish(first)
    assert_admitted(rw, writer)
    finish(writer)
    assert_admitted(rw, late)


def test_reads_nest_past_a_queued_writer(rw, segment, fork):
    with rw.reader:
        writer = start_waiter(fork, rw.writer)
        with rw.reader, rw.reader.hold(timeout=0), segment.rwlock("table").reader:
            assert try_lock(rw.reader)
            assert pids(rw.reader.holders()) == [os.getpid()]
        assert pids(rw.reader.holders()) == [os.getpid()]
        assert pids(rw.reader.waiters()) == [writer.pid]
    assert_admitted(rw, writer)


def test_each_nested_read_needs_its_release(rw):
    for _ in range(3):
        rw.reader.acquire()
    for _ in range(3):
        assert rw.reader.locked()
        rw.reader.release()
    assert not rw.reader.locked()
    with pytest.raises(lwshm.NotOwnerError):
        rw.reader.release()


def test_a_writer_cannot_also_read(rw):
    with rw.writer:
        with pytest.raises(lwshm.DeadlockError):
            rw.reader.acquire()
        assert not try_lock(rw.reader)


@pytest.mark.parametrize(("held", "other"), [("reader", "writer"), ("writer", "reader")])
def test_one_side_does_not_release_the_other(rw, held, other):
    with getattr(rw, held):
        with pytest.raises(lwshm.NotOwnerError):
            getattr(rw, other).release()
        assert pids(rw.reader.holders()) == [os.getpid()]


@pytest.mark.parametrize("fate", ["times out", "is killed"])
def test_a_writer_that_leaves_the_queue_lets_in_the_readers_behind_it(rw, fork, fate):
    def write(child, lock):
        child.send(lock.acquire(timeout=1 if fate == "times out" else None))
        child.receive()  # alive, so that this is not the other case

    first = start_holder(fork, rw.reader)
    writer = start_waiter(fork, rw.writer, write)
    writer.stop()  # it keeps its place, however long the others take to queue
    readers = [start_waiter(fork, rw.reader) for _ in range(2)]
    next_writer = start_waiter(fork, rw.writer)
    last = start_waiter(fork, rw.reader)
    if fate == "times out":
        writer.resume()
        assert writer.receive() is False
    else:
        writer.kill()
    for reader in readers:
        assert reader.receive() is False
    assert sorted(pids(rw.reader.holders())) == sorted(pids([first, *readers]))
    assert pids(rw.reader.waiters()) == [next_writer.pid, last.pid]


def test_a_timed_out_writer_leaves_the_lock_open_to_readers(rw, fork):
    start_holder(fork, rw.reader)
    assert not rw.writer.acquire(timeout=0.02)
    assert try_lock(rw.reader)


def test_a_timeout_names_every_reader(rw, fork):
    readers = [start_holder(fork, rw.reader) for _ in range(2)]
    with pytest.raises(lwshm.LockTimeoutError) as caught, rw.writer.hold(timeout=0):
        pass
    assert all(str(reader.pid) in str(caught.value) for reader in readers)


def test_both_sides_are_one_word_and_pickle_together(rw):
    twin = pickle.loads(pickle.dumps(rw))
    assert twin.nbytes == rw.nbytes == 4
    for side, mode in [(twin.reader, "read"), (twin.writer, "write")]:
        with side:
            assert [party.mode for party in rw.writer.holders()] == [mode]


def test_waiting_for_ones_own_other_side_names_the_side_held_and_the_way_out(segment):
    rw = segment.rwlock("rw")
    with rw.reader, pytest.raises(lwshm.DeadlockError, match=r"'rw' to read.*upgrade\(\)"):
        rw.writer.acquire()
    with rw.writer, pytest.raises(lwshm.DeadlockError, match=r"'rw' to write.*downgrade\(\)"):
        rw.reader.acquire()
