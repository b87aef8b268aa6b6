"""A release shares a segment that has a history, and leaves nothing false in it."""

HOLDS = "[(p.pid, p.held_seconds, p.line) for l in segment.snapshot().locks for p in l.holders]"
STATS = "[(each.name, each.timeouts, each.deaths) for each in segment.stats()]"


def test_a_release_does_not_inherit_the_stamps_of_a_slot(start, old, new):
    observer, earlier = start(new), start(new)
    earlier("take(segment.mutex('m')); drop()")
    earlier.kill()
    holder = start(old)
    holder("take(segment.mutex('m'))")
    assert observer(HOLDS) == [(holder.pid, None, None)]


def test_waits_for_a_release_count_in_its_own_segment(start, old, new):
    holder, waiter = start(old), start(new)
    holder("take(segment.mutex('m'))")
    assert waiter("segment.mutex('m').acquire(timeout=0.001)") is False
    holder.kill()
    assert waiter("take(segment.mutex('m', on_owner_death=repair))") == 1
    assert waiter(STATS) == [("m", 1, 1)]
    assert start(old)("pids(segment.mutex('m').holders())") == [waiter.pid]
