"""Conditions over every mutex, and monitors."""

import math
import os
import pickle
import signal
import time

import pytest

import lwshm

from helpers.processes import (
    BRIEF,
    PATIENCE,
    await_queue,
    finish,
    in_thread,
    is_told,
    pids,
    start_holder,
    try_lock,
    wait_until,
)

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")

FORMS = {
    "own mutex": lambda seg, file: seg.condition("c"),
    "4-byte": lambda seg, file: seg.condition("c", seg.mutex("m")),
    "2-byte": lambda seg, file: seg.condition("c", seg.mutex("m", size=2)),
    "1-byte": lambda seg, file: seg.condition("c", seg.mutex("m", size=1)),
    "recursive": lambda seg, file: seg.condition("c", seg.mutex("m", recursive=True)),
    "array element": lambda seg, file: seg.condition("c", seg.mutexes("m", 5)[3]),
    "region": lambda seg, file: file.condition(4, file.mutex(3, size=1)),
    "region, named mutex": lambda seg, file: file.condition(4, seg.mutex("m")),
    "monitor": lambda seg, file: seg.monitor("c"),
    "recursive monitor": lambda seg, file: seg.monitor("c", recursive=True),
    "region monitor": lambda seg, file: file.monitor(8),
}


def forms(*labels):
    return pytest.mark.parametrize("condition", labels, indirect=True)


every_form = forms(*FORMS)
main_forms = forms("4-byte", "region", "monitor")


@pytest.fixture
def max_waiters():
    return 127


@pytest.fixture
def condition(request, segment):
    return FORMS[request.param](segment, segment.map_file("words.bin", size=16))


def sleep(child, condition, timeout=None):
    with condition:
        child.send()
        notified = condition.wait(timeout)
        assert pids(condition.holders()) == [os.getpid()]
        return notified, condition.owner_died


NOTIFIED = True, False


def start_sleeper(fork, condition, *args, function=sleep):
    """It speaks with the mutex held, so once the mutex is free again it is waiting."""
    child = fork(function, condition, *args)
    child.receive()
    with condition:
        return child


def asleep(segment):
    parties = [party for lock in segment.snapshot().locks for party in lock.waiters]
    return [party.pid for party in parties if party.mode == "notification" and party.alive]


def notify(condition, n=1):
    with condition:
        condition.notify(n)


@every_form
def test_notifications_go_to_the_oldest(segment, condition, fork):
    sleepers = [start_sleeper(fork, condition) for _ in range(5)]
    with condition:
        condition.notify(0)
        assert asleep(segment) == pids(sleepers)
        condition.notify()
        assert asleep(segment) == pids(sleepers[1:])
    assert sleepers[0].result() == NOTIFIED
    notify(condition, 2)
    assert [sleeper.result() for sleeper in sleepers[1:3]] == [NOTIFIED] * 2
    assert asleep(segment) == pids(sleepers[3:])
    with condition:
        condition.notify_all()
    assert [sleeper.result() for sleeper in sleepers[3:]] == [NOTIFIED] * 2


@every_form
def test_a_notification_is_not_stored_and_a_timeout_returns_with_the_lock(segment, condition):
    with condition:
        condition.notify(10**30)
        condition.notify_all()
        start = time.monotonic()
        assert condition.wait(BRIEF) is False
        assert time.monotonic() - start >= BRIEF
        assert condition.wait(0) is condition.wait(-1) is False
        assert not in_thread(try_lock, condition).result(PATIENCE)
    assert asleep(segment) == []
    assert not condition.locked()


@every_form
def test_waiting_and_notifying_need_the_lock(condition, fork):
    start_holder(fork, condition)
    for call in (condition.wait, condition.notify, condition.notify_all):
        with pytest.raises(lwshm.NotOwnerError):
            call()


@every_form
def test_a_pickle_is_the_same_condition(condition, fork):
    twin = pickle.loads(pickle.dumps(condition))
    assert type(twin) is type(condition)
    assert twin.nbytes == (4 if isinstance(twin, lwshm.Condition) else 8)
    sleeper = start_sleeper(fork, condition)
    with twin:
        assert condition.locked()
        twin.notify()
    assert sleeper.result() == NOTIFIED


@forms("own mutex", "region", "region monitor")
def test_a_new_interpreter_can_wait(condition, launch):
    source = """
        import pickle, sys
        condition = pickle.loads(bytes.fromhex(sys.argv[1]))
        with condition:
            print("in")
            print(condition.wait())
    """
    other = launch(source, pickle.dumps(condition).hex())
    assert other.receive() == "in"
    notify(condition)
    assert other.receive() == "True"


@forms("own mutex", "recursive", "recursive monitor")
def test_a_wait_releases_and_restores_every_level(condition, fork):
    def sleep_nested(child, condition):
        with condition:
            with condition:
                sleep(child, condition)
            assert condition.locked()
        return condition.locked()

    sleeper = start_sleeper(fork, condition, function=sleep_nested)
    notify(condition)
    assert sleeper.result() is False


@main_forms
def test_wait_for_sleeps_until_the_predicate_holds(segment, condition, fork):
    def await_two(child, condition):
        with condition:
            child.send()
            return condition.wait_for(lambda: level[0] >= 2 and level[0])

    level = segment.buffer("level", 1)
    sleeper = start_sleeper(fork, condition, function=await_two)
    for value in (1, 7):
        wait_until(lambda: asleep(segment))
        with condition:
            level[0] = value
            condition.notify()
    assert sleeper.result() == 7


@main_forms
def test_wait_for_gives_the_last_value_when_time_runs_out(condition):
    with condition:
        assert condition.wait_for(lambda: "ready", 0) == "ready"
        assert condition.wait_for(list, 0) == []
        start = time.monotonic()
        assert condition.wait_for(list, BRIEF) == []
        assert time.monotonic() - start >= BRIEF


@main_forms
def test_bad_arguments_leave_the_lock_held(condition):
    with condition:
        with pytest.raises(ValueError, match="timeout"):
            condition.wait(math.nan)
        for call in (condition.wait, condition.notify, condition.wait_for):
            with pytest.raises(TypeError):
                call("1")
        assert pids(condition.holders()) == [os.getpid()]


def test_the_lock_must_be_a_mutex_of_the_same_segment(segment):
    rw = segment.rwlock("rw")
    for lock in (rw, rw.reader, rw.writer, segment.semaphore("s"), "m"):
        with pytest.raises(TypeError, match="mutex"):
            segment.condition("c", lock)
    with lwshm.Segment() as other, pytest.raises(ValueError, match="another segment"):
        segment.condition("c", other.mutex("m"))


def test_two_conditions_share_a_mutex_but_not_their_sleepers(segment, fork):
    mutex = segment.mutex("m")
    full, empty = segment.condition("full", mutex), segment.condition("empty", mutex)
    first, second = start_sleeper(fork, full), start_sleeper(fork, empty)
    with mutex:
        empty.notify_all()
        await_queue(mutex, second)
        assert (pids(full.waiters()), empty.waiters()) == ([first.pid], [])
    assert second.result() == NOTIFIED


@forms("monitor")
def test_a_monitors_waiters_are_those_queued_for_its_mutex(condition, fork):
    sleeper = start_sleeper(fork, condition)
    with condition:
        assert condition.waiters() == []
        condition.notify()
        await_queue(condition, sleeper)
    assert sleeper.result() == NOTIFIED


@main_forms
@pytest.mark.parametrize("victim", range(3))
def test_a_notification_skips_a_killed_sleeper(segment, condition, fork, victim):
    sleepers = [start_sleeper(fork, condition) for _ in range(3)]
    sleepers.pop(victim).kill()
    while sleepers:
        assert asleep(segment) == pids(sleepers)
        notify(condition)
        assert sleepers.pop(0).result() == NOTIFIED


@main_forms
def test_a_notification_skips_one_that_has_timed_out_and_awaits_the_mutex(segment, condition, fork):
    def time_out_behind_the_parent(child, condition):
        with condition:
            child.send()
            child.receive()
            return condition.wait(BRIEF)

    def wait_after_the_other(child, condition):
        with condition:
            return condition.wait()

    def queued():
        parties = [party for lock in segment.snapshot().locks for party in lock.waiters]
        return [party.pid for party in parties if party.mode == "write"]

    early = fork(time_out_behind_the_parent, condition)
    early.receive()
    late = fork(wait_after_the_other, condition)
    wait_until(lambda: queued() == [late.pid])
    request = condition.request()
    early.send()
    assert request.wait(PATIENCE)
    wait_until(lambda: queued() == [early.pid])
    condition.notify()
    condition.release()
    assert (early.result(), late.result()) == (False, True)


@main_forms
def test_notifying_does_not_wait_for_a_stopped_sleeper(condition, fork):
    stopped, running = (start_sleeper(fork, condition) for _ in range(2))
    stopped.stop()
    notify(condition, 2)
    assert running.result() == NOTIFIED
    stopped.resume()
    assert stopped.result() == NOTIFIED


@every_form
def test_a_notifier_killed_with_the_mutex_leaves_both_notification_and_notice(condition, fork):
    def notify_and_stay(child):
        with condition:
            condition.notify()
            child.send()
            child.receive()

    sleeper = start_sleeper(fork, condition)
    notifier = fork(notify_and_stay)
    notifier.receive()
    notifier.kill()
    assert sleeper.result() == (True, True)
    assert not is_told(condition)


@main_forms
def test_a_holders_death_does_not_wake_or_lose_the_sleepers(segment, condition, fork):
    sleeper = start_sleeper(fork, condition)
    start_holder(fork, condition).kill()
    assert is_told(condition)
    assert asleep(segment) == [sleeper.pid]
    notify(condition)
    assert sleeper.result() == NOTIFIED


def test_the_mutexs_repair_runs_before_a_wait_returns(segment, fork):
    def die_notifying(child):
        with monitor:
            monitor.notify()
            os.kill(os.getpid(), signal.SIGKILL)

    repairs = []
    monitor = segment.monitor("m", on_owner_death=repairs.append)
    with monitor:
        fork(die_notifying)
        assert monitor.wait(PATIENCE)
        assert repairs == [monitor]


def sleep_until_ctrl_c(child, condition):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), condition:
        child.send()
        try:
            condition.wait()
        finally:
            held = os.getpid() in pids(condition.holders())
    child.send(held)
    child.receive()  # alive, or recovery would hide a leak


@every_form
def test_ctrl_c_ends_a_wait_with_the_lock_held_again(segment, condition, fork):
    interrupted = start_sleeper(fork, condition, function=sleep_until_ctrl_c)
    behind = start_sleeper(fork, condition)
    interrupted.signal(signal.SIGINT)
    assert interrupted.receive() is True
    assert asleep(segment) == [behind.pid]
    notify(condition)
    assert behind.result() == NOTIFIED
    finish(interrupted)


@main_forms
def test_a_notification_passes_on_if_ctrl_c_comes_with_it(condition, fork):
    interrupted = start_sleeper(fork, condition, function=sleep_until_ctrl_c)
    behind = start_sleeper(fork, condition)
    interrupted.stop()
    notify(condition)
    interrupted.signal(signal.SIGINT)
    interrupted.resume()
    interrupted.receive()
    assert behind.result() == NOTIFIED


def test_ctrl_c_while_taking_the_mutex_back_passes_the_notification_on(segment, fork):
    monitor = segment.monitor("m")
    interrupted = start_sleeper(fork, monitor, function=sleep_until_ctrl_c)
    behind = start_sleeper(fork, monitor)
    with monitor:
        monitor.notify()
        await_queue(monitor, interrupted)
        interrupted.signal(signal.SIGINT)
        assert interrupted.receive() is False
    assert behind.result() == NOTIFIED


@every_form
def test_no_notification_is_lost_among_timeouts(segment, condition, fork):
    items, consumers = 60, 3
    stock = segment.buffer("stock", 8).cast("q")

    def consume(child, timeout):
        for _ in range(items):
            with condition:
                while not stock[0]:
                    condition.wait(timeout)
                stock[0] -= 1

    children = [fork(consume, timeout) for timeout in (None, None, 0.0001)]
    for _ in range(items * consumers):
        with condition:
            stock[0] += 1
            condition.notify()
        os.sched_yield()
    for child in children:
        child.result()
    assert stock[0] == 0
