"""Two versions on one segment and one file: conditions, permits, events, barriers and words."""

from kinds import BARE_CONDITION, BARRIER, CONDITIONS, EVENT, SEMAPHORES, WORDS, each
from posts import assert_wakes, await_sleeper

from helpers.processes import wait_until

ALL_CONDITIONS = CONDITIONS | {"bare-condition": BARE_CONDITION}


def fall_asleep(waiter, witness, kind):
    waiter(f"condition = {kind}; take(condition)")
    assert not witness(f"is_free({kind})")
    waiter.begin("condition.wait()")
    wait_until(lambda: witness(f"is_free({kind})"))


@each(ALL_CONDITIONS)
def test_a_notification_wakes(name, pair, kind):
    a, b = pair
    fall_asleep(b, a, kind)
    assert_wakes(name, a, f"take({kind}); {kind}.notify(); drop()", b)
    assert b.result() is True
    assert not a(f"is_free({kind})")


@each(ALL_CONDITIONS)
def test_no_notification_is_spent_on_the_dead(start, sides, pair, kind):
    a, b = pair
    corpse = start(sides[1])
    for waiter in (corpse, b):
        fall_asleep(waiter, a, kind)
    corpse.kill()
    a(f"take({kind}); {kind}.notify(); drop()")
    assert b.result() is True


@each(SEMAPHORES)
def test_a_release_wakes_and_a_bare_acquire_outlasts_its_taker(name, pair, kind):
    a, b = pair
    b.begin(f"{kind}.acquire()")
    assert_wakes(name, a, f"{kind}.release(2)", b)
    assert b.result() is True
    b.kill()
    a(f"take({kind})")
    assert not a(f"is_free({kind})")


def test_an_event_wakes_even_if_it_is_cleared_at_once(name, pair):
    a, b = pair
    b.begin(f"{EVENT}.wait()")
    assert_wakes(name, a, f"{EVENT}.set(); {EVENT}.clear()", b)
    assert b.result() is True
    b(f"{EVENT}.set()")
    b.kill()
    assert a(f"{EVENT}.is_set()")


def test_a_barrier_passes_both(name, pair):
    a, b = pair
    b.begin(f"{BARRIER}.wait()")
    assert_wakes(name, a, f"assert {BARRIER}.wait() == 1", b)
    assert b.result() == 0
    for peer in pair:
        peer.begin(f"[{BARRIER}.wait() for _ in range(9)]")
    assert list(map(sum, zip(a.result(), b.result(), strict=True))) == [1] * 9


def test_a_death_breaks_a_barrier(name, pair):
    a, b = pair
    b.begin(f"{BARRIER}.wait()")
    await_sleeper(name)
    b.kill()
    assert a(f"outcome({BARRIER}.wait)") == "BrokenBarrierError"


def test_the_pieces_of_a_users_primitive_are_shared(pair):
    a, b = pair
    for word in WORDS:
        a(f"{word}.store(200)")
        b(f"{word}.cas(200, 201)")
        assert a(f"{word}.load()") == 201
    number = a("(me := segment.domain.get_waiter()).id")
    a("me.app_data, me.next, me.prev = -5, 6, 7")
    a.begin("me.event.wait()")
    b(f"other = segment.domain.id2waiter({number})")
    assert b("other.alive, other.app_data, other.next, other.prev") == (True, -5, 6, 7)
    b("other.event.signal()")
    assert a.result()
    a.kill()
    assert not b("other.alive")
