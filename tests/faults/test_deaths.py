"""The dead block nobody, and whoever follows an exclusive holder's death is told of it."""

import contextlib
import os
import threading
import time
import warnings

import pytest

import lwshm

from helpers.locks import (
    KINDS,
    PLACEMENTS,
    every_kind,
    everywhere,
    exclusive_kinds,
    in_and_out_of_the_segment,
    options_but,
    over,
    placed,
    shared_kinds,
)
from helpers.processes import (
    PATIENCE,
    finish,
    hold,
    in_thread,
    is_told,
    pids,
    start_holder,
    start_waiter,
    try_lock,
    wait_until,
)

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")


@pytest.fixture
def orphan(subject, fork):
    """The subject, after its exclusive holder was killed."""
    start_holder(fork, subject.rival()).kill()
    return subject


def serve(queue, first_is_told):
    """Each gets the lock in turn, and none after the first hears of a death."""
    for child in queue:
        assert child.receive() is (first_is_told and child is queue[0])
        finish(child)


# Holders


@over(PLACEMENTS, options=options_but("lifo", "function"))
def test_the_first_in_line_follows_a_killed_holder_that_nobody_reaps(subject, fork):
    holder = start_holder(fork, subject.lock())
    queue = [start_waiter(fork, subject.rival()) for _ in range(3)]
    holder.kill()
    serve(queue, first_is_told=subject.kind.mode == "write")
    assert not subject.lock().locked()


@every_kind
@pytest.mark.parametrize("ending", ["exec", "_exit", "thread"])
def test_a_holder_that_ends_without_releasing_counts_as_dead(subject, fork, ending):
    def take(child):
        subject.lock().acquire()
        child.send()
        child.receive()

    def take_and_end(child):
        if ending == "thread":
            threading.Thread(target=take, args=[child]).start()
            threading.Event().wait()  # the process lives on
        take(child)
        if ending == "exec":
            os.execvp("sleep", ["sleep", "infinity"])
        os._exit(0)

    holder = fork(take_and_end)
    holder.receive()
    queue = [start_waiter(fork, subject.rival()) for _ in range(3)]
    holder.send()
    serve(queue, first_is_told=subject.kind.mode == "write")
    if ending != "_exit":
        assert os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None


def test_an_interpreter_that_exits_while_holding_counts_as_dead(segment, launch):
    source = "import sys, lwshm; lwshm.Segment(sys.argv[1]).mutex('orders').acquire()"
    assert launch(source, segment.name).reap() == 0
    assert is_told(segment.mutex("orders"))


@in_and_out_of_the_segment
def test_a_holders_living_child_does_not_keep_its_lock(subject, fork):
    def hold_and_fork(child):
        with subject.lock():
            if not os.fork():
                child.send()
                child.send(child.receive())
                os._exit(0)
            threading.Event().wait()

    holder = fork(hold_and_fork)
    holder.receive()
    holder.kill()
    try:
        assert is_told(subject.rival()) is (subject.kind.mode == "write")
    finally:
        holder.send("still alive")
    assert holder.receive() == "still alive"


@everywhere
def test_a_single_try_lock_gets_past_a_killed_holder(subject, fork):
    start_holder(fork, subject.lock()).kill()
    rival = subject.rival()
    assert not rival.locked()
    assert rival.holders() == []
    assert rival.acquire(blocking=False)
    assert rival.owner_died is (subject.kind.mode == "write")
    rival.release()


@every_kind
def test_endless_patience_gets_past_a_killed_holder(orphan):
    assert is_told(orphan.lock(patience=float("inf")))


def test_a_stopped_holder_keeps_its_locks(segment, fork):
    rw, other_rw = segment.rwlock("written"), segment.rwlock("read")
    pairs = [(segment.mutex("orders"),) * 2, (rw.writer,) * 2, (other_rw.reader, other_rw.writer)]
    holders = [start_holder(fork, lock) for lock, _ in pairs]
    waiters = [start_waiter(fork, rival) for _, rival in pairs]
    for holder in holders:
        holder.stop()
    for (_, rival), holder in zip(pairs, holders, strict=True):
        start = time.monotonic()
        assert not rival.acquire(timeout=0.7)
        assert time.monotonic() - start >= 0.7
        assert pids(rival.holders()) == [holder.pid]
    for holder, waiter in zip(holders, waiters, strict=True):
        holder.resume()
        finish(holder)
        assert waiter.receive() is False


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("heir", ["newcomer", "bystander"])
def test_the_next_owner_of_a_dead_holders_slot_is_not_the_holder(name, fork, kind, heir):
    def reuse_the_slot(child):
        with segment.mutex("unrelated"):
            with pytest.raises(lwshm.NotOwnerError):
                subject.lock().release()
            child.send()
            child.receive()
            return is_told(subject.rival())

    with lwshm.Segment(name, max_waiters=2) as segment, placed(segment, kind, "name") as subject:
        assert try_lock(subject.lock())  # this thread now has one slot, which leaves one
        start_holder(fork, subject.lock()).kill()
        newcomer = fork(reuse_the_slot)
        newcomer.receive()
        assert subject.lock().holders() == []
        exclusive = subject.kind.mode == "write"
        if heir == "bystander":
            assert is_told(subject.rival()) is exclusive
        newcomer.send()
        assert newcomer.result() is (exclusive and heir == "newcomer")


def test_every_lock_of_a_killed_holder_is_recovered(segment, fork):
    def hold_many(child):
        with written.hold(*range(40)), read.hold(*range(40), write=False):
            child.send()
            child.receive()

    written, read = segment.mutexes("written", 41), segment.rwlocks("read", 40)
    holder = fork(hold_many)
    holder.receive()
    holder.kill()
    assert [is_told(lock) for lock in written] == [True] * 40 + [False]
    assert not any(is_told(rw.writer) for rw in read)


@shared_kinds
def test_a_killed_reader_does_not_take_the_living_readers_hold_with_it(subject, fork):
    dead, living = (start_holder(fork, subject.lock()) for _ in range(2))
    dead.kill()
    assert not subject.rival().acquire(timeout=0.05)
    assert pids(subject.lock().holders()) == [living.pid]
    writer = start_waiter(fork, subject.rival())
    finish(living)
    assert writer.receive() is False


# Waiters


@every_kind
@pytest.mark.parametrize(
    "victims", [[0], [1], [2], [0, 1], [0, 1, 2]], ids=["front", "middle", "tail", "two", "all"]
)
def test_killed_waiters_are_skipped_with_no_notice(subject, fork, victims):
    lock, rival = subject.lock(), subject.rival()
    with rival:
        queue = [start_waiter(fork, lock if place in victims else rival) for place in range(3)]
        for place in reversed(victims):
            queue.pop(place).kill()
        queue.append(start_waiter(fork, rival))
        assert pids(lock.waiters()) == pids(queue)
    serve(queue, first_is_told=False)
    assert try_lock(rival)


@every_kind
def test_a_try_lock_gets_past_a_queue_of_the_dead(subject, fork):
    with subject.rival():
        for waiter in [start_waiter(fork, subject.lock()) for _ in range(2)]:
            waiter.kill()
    assert not subject.lock().locked()
    assert try_lock(subject.rival())


@every_kind
@pytest.mark.parametrize("holder_is_killed", [False, True])
def test_a_waiter_killed_as_its_turn_comes_neither_makes_nor_spends_a_notice(
    subject, fork, holder_is_killed
):
    holder = start_holder(fork, subject.rival())
    chosen = start_waiter(fork, subject.lock())
    queue = [start_waiter(fork, subject.rival()) for _ in range(2)]
    chosen.stop()
    if holder_is_killed:
        holder.kill()
    else:
        finish(holder)
    wait_until(lambda: pids(subject.lock().holders()) == [chosen.pid])
    chosen.kill()
    serve(queue, first_is_told=holder_is_killed)


@exclusive_kinds
def test_each_heir_in_a_chain_of_deaths_is_told(subject, fork):
    holder = start_holder(fork, subject.lock())
    for heir in [start_waiter(fork, subject.lock()) for _ in range(3)]:
        holder.kill()
        assert heir.receive() is True
        holder = heir


# The notice, with no callback


@everywhere
def test_owner_died_is_true_only_during_the_next_hold(orphan):
    lock = orphan.lock()
    assert lock.owner_died is False
    with lock:
        assert lock.owner_died is True
        assert orphan.lock().owner_died is True
    assert lock.owner_died is False
    assert not is_told(lock)


@every_kind
@pytest.mark.parametrize("way", ["with", "hold", "acquire", "try", "timed"])
def test_the_default_is_one_warning_at_the_callers_line(orphan, way):
    lock = orphan.lock()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            if way in ("with", "hold"):
                with lock if way == "with" else lock.hold():
                    pass
            else:
                assert lock.acquire(way != "try", PATIENCE if way == "timed" else None)
                lock.release()
    assert [(each.category, each.filename) for each in caught] == [
        (lwshm.OwnerDiedWarning, __file__)
    ]
    assert orphan.name in str(caught[0].message)


@every_kind
def test_a_warning_turned_into_an_error_releases_and_keeps_the_notice(orphan):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(lwshm.OwnerDiedWarning):
            orphan.lock().acquire()
    assert not orphan.lock().locked()
    assert is_told(orphan.lock())


@every_kind
def test_a_hold_that_ends_by_an_exception_keeps_the_notice(orphan):
    lock = orphan.lock()
    for block in (lock, lock.hold()):
        with pytest.raises(KeyError), block:
            assert lock.owner_died
            raise KeyError
    with pytest.raises(KeyError):
        lock.acquire()
        try:
            assert lock.owner_died
            raise KeyError
        finally:
            lock.release()
    assert is_told(lock)
    assert not is_told(lock)


@every_kind
def test_exceptions_that_do_not_end_the_hold_do_not_keep_the_notice(orphan):
    lock = orphan.lock()
    try:
        raise KeyError
    except KeyError:
        lock.acquire()
        assert lock.owner_died
        with contextlib.suppress(IndexError):
            raise IndexError from None
        lock.release()
    assert not is_told(lock)


@every_kind
def test_an_heir_killed_before_its_hold_ends_leaves_the_notice(orphan, fork):
    heir = fork(hold, orphan.lock())
    assert heir.receive() is True
    heir.kill()
    assert is_told(orphan.lock())


@shared_kinds
def test_the_end_of_a_nested_read_does_not_spend_the_notice(orphan):
    lock = orphan.lock()
    with pytest.raises(KeyError), lock:
        with lock:
            assert lock.owner_died
        raise KeyError
    assert is_told(lock)


def test_an_array_hold_that_is_rolled_back_keeps_the_notice(segment, fork):
    rows = segment.mutexes("rows", 2)
    start_holder(fork, rows[0]).kill()
    start_holder(fork, rows[1])
    with pytest.raises(lwshm.LockTimeoutError, match=r"rows\[1\]"), rows.hold(0, 1, timeout=0):
        pass
    assert is_told(rows[0])


@every_kind
def test_a_process_killed_after_releasing_leaves_no_notice(subject, fork):
    def pass_through(child):
        child.send(try_lock(subject.lock()))
        child.receive()

    child = fork(pass_through)
    assert child.receive()
    child.kill()
    assert not is_told(subject.rival())


# The notice, with on_owner_death


@everywhere
@pytest.mark.filterwarnings("error::lwshm.OwnerDiedWarning")
def test_the_callback_runs_once_and_alone_before_the_acquire_returns(orphan):
    calls = []

    def repair(given):
        others_get_in = in_thread(try_lock, orphan.lock()).result(PATIENCE)
        calls.append((given, given.owner_died, [p.mode for p in given.holders()], others_get_in))

    lock = orphan.lock(on_owner_death=repair)
    with lock:
        assert calls == [(lock, True, ["write"], False)]
        assert lock.owner_died
        assert [party.mode for party in lock.holders()] == [orphan.kind.mode]
    assert not is_told(lock)
    assert len(calls) == 1


@every_kind
def test_the_notice_is_spent_when_the_callback_returns(orphan):
    with pytest.raises(KeyError), orphan.lock(on_owner_death=lambda lock: None):
        raise KeyError
    assert not is_told(orphan.lock())


@every_kind
@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_a_callback_that_raises_releases_and_the_next_holder_is_told(orphan, error):
    def fail(lock):
        raise error

    with pytest.raises(error), orphan.lock(on_owner_death=fail):
        pytest.fail("entered with the data unrepaired")
    assert not orphan.lock().locked()
    assert is_told(orphan.lock())


def repair_when_told(child, subject):
    def repair(lock):
        child.send("repairing")
        child.receive()

    with subject.lock(on_owner_death=repair):
        child.send("repaired")
        child.receive()


@in_and_out_of_the_segment
def test_a_callback_that_is_killed_leaves_the_notice(orphan, fork):
    repairer = fork(repair_when_told, orphan)
    assert repairer.receive() == "repairing"
    queue = [start_waiter(fork, handle) for handle in (orphan.lock(), orphan.rival())]
    repairer.kill()
    serve(queue, first_is_told=True)


@shared_kinds
def test_a_reader_shares_once_it_has_repaired_and_then_dies_as_a_reader(orphan, fork):
    repairer = fork(repair_when_told, orphan)
    assert repairer.receive() == "repairing"
    reader = start_waiter(fork, orphan.lock())
    repairer.send()
    assert repairer.receive() == "repaired"
    assert reader.receive() is False
    repairer.kill()
    finish(reader)
    assert not is_told(orphan.rival())


@shared_kinds
def test_one_of_a_batch_of_readers_repairs_before_any_reads(subject, segment, fork):
    repairs = segment.buffer("repairs", 1)

    def repair(lock):
        repairs[0] += 1

    def read(child, lock):
        with lock:
            child.send(repairs[0])
            child.receive()

    writer = start_holder(fork, subject.rival())
    readers = [start_waiter(fork, subject.lock(on_owner_death=repair), read) for _ in range(3)]
    writer.kill()
    assert [reader.receive() for reader in readers] == [1, 1, 1]


@every_kind
def test_a_callback_belongs_to_its_handle(orphan):
    calls = []
    with_callback = orphan.lock(on_owner_death=calls.append)
    with pytest.warns(lwshm.OwnerDiedWarning):
        assert is_told(orphan.lock())
    assert not is_told(with_callback)
    assert calls == []
