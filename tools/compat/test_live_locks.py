"""Two versions on one segment and one file: whatever is held, awaited and handed over."""

import re
from multiprocessing.connection import wait

import pytest
from kinds import EXCLUSIVE, MUTEXES, RWLOCKS, SEMAPHORES, each
from posts import assert_wakes, await_any_sleeper, await_sleeper

from helpers.processes import PATIENCE, wait_until


@pytest.fixture
def peers(pair, kind):
    """Both have `lock`. A semaphore has one permit."""
    for peer in pair:
        peer(f"lock = {kind}")
    if kind in SEMAPHORES.values():
        pair[0]("lock.release()")
    return pair


@each(EXCLUSIVE | SEMAPHORES)
def test_a_holder_excludes_and_then_wakes(name, peers):
    a, b = peers
    assert a("take(lock)") == 0
    assert b("is_free(lock), pids(lock.holders())") == (False, [a.pid])
    b.begin("take(lock)")
    assert_wakes(name, a, "drop()", b)
    assert b.result() == 0
    assert a("is_free(lock), pids(lock.holders())") == (False, [b.pid])


@each(EXCLUSIVE | SEMAPHORES)
@pytest.mark.parametrize("queued", [True, False], ids=["queued", "later"])
def test_a_holders_death_is_repaired_once(name, peers, kind, queued):
    a, b = peers
    a("take(lock)")
    if queued:
        b.begin("take(lock)")
        await_sleeper(name)
    a.kill()
    repairs = b.result() if queued else b("take(lock)")
    assert repairs == (kind not in SEMAPHORES.values())
    b("drop()")
    assert b("take(lock)") == 0
    if kind in SEMAPHORES.values():
        assert b("lock.value") == 0


@each(EXCLUSIVE)
def test_a_notice_outlasts_a_repair_that_is_killed(start, sides, peers, kind):
    a, b = peers
    a("take(lock)")
    a.kill()
    assert b(f"repair = pause; take({kind})") == "paused"
    b.kill()
    assert start(sides[0])(f"take({kind})") == 1


@each(EXCLUSIVE, "mutex4", "file-mutex2", "mutex1", "file-rwlock")
def test_a_mixed_queue_keeps_its_order_past_a_dead_waiter(start, sides, peers, kind):
    holder, first = peers
    queue = [first, *map(start, sides * 2)]
    holder("take(lock)")
    for waiter in queue:
        waiter.begin(f"take({kind})")
        wait_until(lambda waiter=waiter: waiter.pid in holder("pids(lock.waiters())"))
    queue.pop(2).kill()
    assert holder("pids(lock.waiters())") == [waiter.pid for waiter in queue]
    for waiter in queue:
        holder("drop()")
        assert waiter.result() == 0
        holder = waiter


@each(EXCLUSIVE | SEMAPHORES, "mutex4", "file-mutex1", "rwlock", "semaphore")
def test_a_contended_count_is_exact(peers):
    for peer in peers:
        peer.begin("count(lock, 200)")
    assert max(peer.result() for peer in peers) == 400


@each(RWLOCKS)
def test_readers_share_and_the_last_wakes_a_writer(name, start, sides, peers, kind):
    a, b = peers
    a("take(lock.reader)")
    assert b("is_free(lock.reader), is_free(lock.writer)") == (True, False)
    corpse = start(sides[0])
    corpse(f"take({kind}.reader)")
    corpse.kill()
    assert not b("is_free(lock.writer)")  # which counts the readers again
    b.begin("take(lock.writer)")
    assert_wakes(name, a, "drop()", b)
    assert b.result() == 0
    assert not a("is_free(lock.reader)")


@each(RWLOCKS)
def test_an_upgrade_waits_for_a_reader_and_a_downgrade_admits_one(name, peers):
    a, b = peers
    for peer in peers:
        peer("take(lock.reader)")
    b.begin("lock.upgrade()")
    assert_wakes(name, a, "drop()", b)
    assert b.result()
    assert not a("is_free(lock.reader)")
    b("lock.downgrade()")
    assert a("is_free(lock.reader), is_free(lock.writer)") == (True, False)


@each(EXCLUSIVE, "mutex4", "file-rwlock")
def test_a_task_is_woken_and_its_death_repaired(name, peers):
    a, b = peers
    a("take(lock)")
    b.begin("in_a_task(lock)")
    wait_until(lambda: a("pids(lock.waiters())"))
    assert_wakes(name, a, "drop()", b)
    assert b.result() == "paused"
    assert not a("is_free(lock)")
    b.kill()
    assert a("take(lock)") == 1


def test_a_deadlock_between_versions_is_broken(pair):
    locks = [MUTEXES["mutex4"], EXCLUSIVE["file-rwlock"]]
    for peer, lock in zip(pair, locks, strict=True):
        peer(f"take({lock})")
    for peer, lock in zip(pair, reversed(locks), strict=True):
        peer.begin(f"outcome(take, {lock})")
    [ready] = wait([peer.connection for peer in pair], PATIENCE)
    loser, winner = pair if ready is pair[0].connection else reversed(pair)
    assert loser.result() == "DeadlockError"
    loser("drop()")
    assert winner.result() == 0


def test_a_file_in_use_is_refused_to_a_second_segment(pair, tmp_path):
    _, b = pair
    b("table.close()")
    b(f"path = {str(tmp_path / 'data.bin')!r}")
    b("with lwshm.Segment() as other: error = outcome(other.map_file, path)")
    assert b("error") == "ValueError"


@each(EXCLUSIVE | SEMAPHORES, "mutex4", "file-mutex1", "rwlock", "semaphore")
@pytest.mark.parametrize("end", ["drop()", "kill"])
def test_a_release_respects_a_detached_hold(name, sides, peers, kind, end):
    old, new = peers if sides[0].release else peers[::-1]
    new("take(lock.hold(detached=True))")
    assert old("is_free(lock), pids(lock.holders())") == (False, [new.pid])
    old.begin("take(lock)")
    if end == "kill":
        await_sleeper(name)
        new.kill()
    else:
        assert_wakes(name, new, end, old)
    assert old.result() == (end == "kill" and kind not in SEMAPHORES.values())


@each(EXCLUSIVE | SEMAPHORES, "mutex4", "file-mutex1", "rwlock", "semaphore")
@pytest.mark.parametrize("end", ["drop()", "kill"])
def test_a_release_gets_along_with_a_sleeper_outside_the_queue(name, sides, peers, kind, end):
    old, new = peers if sides[0].release else peers[::-1]
    old("take(lock)")
    patient = re.sub(r"\)(\.writer)?$", r", patience=float('inf'))\1", kind)
    new.begin(f"take({patient})")
    await_any_sleeper(name)
    assert old("pids(lock.waiters())") == []
    old.kill() if end == "kill" else old(end)
    assert new.result() == (end == "kill" and kind not in SEMAPHORES.values())


@pytest.mark.parametrize("options", ["", ", policy='lifo'"], ids=["fifo", "lifo"])
def test_a_long_mixed_queue_keeps_its_order(start, sides, pair, options):
    lock = f"segment.mutex('long', patience=0{options})"
    holder, first = pair
    queue = [first, *map(start, sides * 9)]
    holder(f"take({lock})")
    for waiter in queue:
        waiter.begin(f"take({lock})")
        wait_until(lambda waiter=waiter: waiter.pid in holder(f"pids({lock}.waiters())"))
    for waiter in reversed(queue) if options else queue:
        holder("drop()")
        assert waiter.result() == 0
        holder = waiter


def test_the_front_of_a_long_queue_leaves_the_lock_to_a_chosen_waiter(start, sides, pair):
    """The chosen one is stopped, so that the front has many looks at a free lock."""
    holder, fifo = pair[0], "segment.mutex('long', patience=0)"
    lifo = "segment.mutex('long', patience=0, policy='lifo')"
    queue = [pair[1], *map(start, [sides[1]] * 19)]
    holder(f"take({fifo})")
    for waiter in [second := start(sides[0]), *queue]:
        waiter.begin(f"take({lifo})")
        wait_until(lambda waiter=waiter: waiter.pid in holder(f"pids({fifo}.waiters())"))
    holder("drop()")  # which leaves a hint of who is at the front
    assert second.result() == 0
    queue[-1].stop()
    second("drop()")
    assert wait([waiter.connection for waiter in queue], 1.2) == []  # the longest sleep is 1 s
    queue[-1].resume()
    assert queue[-1].result() == 0
