"""Two versions on one linked list and one hash table."""

import pytest
from kinds import LIST, TABLE
from posts import assert_wakes, await_sleeper

from helpers.processes import wait_until

ADD_ONE = "lambda old: b'%d' % (int(old or 0) + 1)"


@pytest.fixture
def peers(pair):
    for peer in pair:
        peer(f"jobs, hits = {LIST}, {TABLE}")
    return pair


def test_changes_made_at_once_all_count(peers):
    for side, peer in enumerate(peers):
        peer.begin(
            "for n in range(100):\n"
            f"    jobs.append(bytes([{side}, n])); hits[bytes([{side}, n])] = b''\n"
            f"    hits.modify(b'sum', {ADD_ONE}); os.sched_yield()"
        )
    for peer in peers:
        peer.result()
    items = [bytes([side, n]) for side in range(2) for n in range(100)]
    for peer in peers:
        assert sorted(peer("list(jobs)"), key=lambda item: item[0]) == items
        assert peer("dict(hits)") == dict.fromkeys(items, b"") | {b"sum": b"200"}
    for peer in peers:
        peer.begin("[jobs.popleft() for _ in range(100)]")
    assert sorted(item for peer in peers for item in peer.result()) == items


def test_a_bucket_excludes_and_then_wakes(name, peers):
    a, b = peers
    assert a("hits.modify(b'key', lambda old: pause(b'1'))") == "paused"
    b.begin(f"hits.modify(b'key', {ADD_ONE})")
    assert_wakes(name, a, "go on", b)
    assert b.result() == b"2"


def test_a_death_in_a_bucket_leaves_the_old_value(name, peers):
    a, b = peers
    a("hits[b'key'] = b'1'")
    assert a("hits.modify(b'key', pause)") == "paused"
    b.begin(f"hits.modify(b'key', {ADD_ONE})")
    await_sleeper(name)
    a.kill()
    assert b.result() == b"2"


@pytest.mark.parametrize(
    ("churn", "held"),
    [
        ("jobs.append(b'x'); jobs.pop()", "list["),
        ("hits[b'x'] = b''; del hits[b'x']", "table["),
    ],
    ids=["list", "table"],
)
def test_a_death_in_mid_call_leaves_it_whole(peers, churn, held):
    a, b = peers
    b("jobs.append(b'kept'); hits[b'kept'] = b''")
    a.begin(f"while True: {churn}")

    def is_caught_holding():
        a.resume()
        b("None")  # a round trip, for it to run on
        a.stop()
        names = b("[lock.name for lock in segment.snapshot().locks if lock.holders]")
        return any(name.startswith(held) for name in names)

    wait_until(is_caught_holding)
    a.kill()
    jobs, keys = b("list(jobs), sorted(hits)")
    assert jobs in ([b"kept"], [b"kept", b"x"])
    assert keys in ([b"kept"], [b"kept", b"x"])
    assert b("list(reversed(jobs)), len(jobs), len(hits)") == (jobs[::-1], len(jobs), len(keys))
    b(f"for _ in range({600 - len(jobs)}): jobs.append(b'more')")  # no node has leaked
    b(f"for n in range({600 - len(keys)}): hits[b'%d' % n] = b''")
