"""Barriers, between threads and processes."""

import math
import os
import pickle
import signal
from threading import BrokenBarrierError

import pytest

import lwshm

from helpers.processes import BRIEF, PATIENCE, in_thread, pids, wait_until
from helpers.strays import overwrite_word

BROKEN = "broken"


@pytest.fixture
def barrier(segment):
    return segment.barrier("phase", 3)


def attend(child, barrier, timeout=None):
    try:
        return barrier.wait(timeout)
    except BrokenBarrierError:
        return BROKEN


def start_party(fork, barrier, function=attend):
    """A process that has arrived, or waits to, and is asleep."""
    child = fork(function, barrier)
    wait_until(lambda: child.pid in pids(barrier.waiters()))
    return child


def results(*children):
    return [child.result() for child in children]


def check_is_usable(fork, barrier):
    others = [start_party(fork, barrier) for _ in range(barrier.parties - 1)]
    assert [barrier.wait(), *results(*others)] == [barrier.parties - 1, *range(len(others))]


def test_parties_pass_together_with_their_places(barrier, fork):
    assert (barrier.parties, barrier.n_waiting, barrier.broken) == (3, 0, False)
    first, second = start_party(fork, barrier), start_party(fork, barrier)
    assert barrier.n_waiting == 2
    assert [barrier.wait(), *results(first, second)] == [2, 0, 1]
    assert (barrier.n_waiting, barrier.broken, barrier.holders()) == (0, False, [])


def test_threads_and_processes_stay_in_step(segment, fork):
    barrier, rounds = segment.barrier("phase", 4), 100
    reached = segment.buffer("reached", 4)

    def march(_, me):
        indices = []
        for number in range(1, rounds + 1):
            reached[me] = number
            indices.append(barrier.wait())
            assert min(reached) >= number
        return indices

    children = [fork(march, me) for me in (0, 1)]
    threads = [in_thread(march, None, me) for me in (2, 3)]
    columns = results(*children) + [thread.result(PATIENCE) for thread in threads]
    assert [sorted(row) for row in zip(*columns, strict=True)] == [[0, 1, 2, 3]] * rounds


def test_more_threads_than_parties(segment):
    barrier = segment.barrier("phase", 2)
    threads = [in_thread(barrier.wait) for _ in range(20)]
    assert sorted(thread.result(PATIENCE) for thread in threads) == [0] * 10 + [1] * 10


def test_a_newcomer_that_sleeps_through_a_whole_round_enters_the_next(segment, fork):
    def act_slowly(child):
        return segment.barrier("phase", 1, action=lambda: (child.send(), child.receive())).wait()

    opener = fork(act_slowly)
    opener.receive()
    newcomer = start_party(fork, segment.barrier("phase", 1))
    newcomer.stop()
    opener.send()
    assert opener.result() == 0
    newcomer.resume()
    assert newcomer.result() == 0


def test_a_stopped_party_counts_and_delays_only_the_next_round(segment, fork):
    barrier = segment.barrier("phase", 2)
    stopped = start_party(fork, barrier)
    stopped.stop()
    assert barrier.wait() == 1
    early = start_party(fork, barrier)
    assert barrier.n_waiting == 0
    stopped.resume()
    assert stopped.result() == 0
    assert sorted([barrier.wait(), early.result()]) == [0, 1]


def test_a_death_while_waiting_breaks_it(barrier, fork):
    dead, survivor = start_party(fork, barrier), start_party(fork, barrier)
    dead.kill()
    assert (survivor.result(), barrier.broken) == (BROKEN, True)
    barrier.reset()
    check_is_usable(fork, barrier)


@pytest.mark.parametrize("witness", ["broken", "the last party"])
def test_a_death_that_nobody_saw_is_found(segment, fork, witness):
    barrier = segment.barrier("phase", 2)
    start_party(fork, barrier).kill()
    assert barrier.broken if witness == "broken" else attend(None, barrier) == BROKEN


def test_a_reset_gets_rid_of_the_dead(barrier, fork):
    start_party(fork, barrier).kill()
    barrier.reset()
    assert not barrier.broken
    check_is_usable(fork, barrier)


def test_a_death_after_passing_breaks_nothing(segment, fork):
    barrier = segment.barrier("phase", 2)
    child = start_party(fork, barrier)
    child.stop()
    barrier.wait()
    child.kill()
    assert not barrier.broken
    check_is_usable(fork, barrier)


def test_a_wait_of_no_time_gets_past_the_dead(segment, fork):
    def act_slowly(child):
        segment.barrier("phase", 1, action=lambda: (child.send(), child.receive())).wait()

    barrier, opener = segment.barrier("phase", 1), fork(act_slowly)
    opener.receive()
    barrier.reset()
    opener.kill()
    assert barrier.wait(0) == 0


@pytest.mark.parametrize("given_to", ["wait", "barrier"])
def test_a_timeout_breaks_it_for_all(segment, barrier, fork, given_to):
    other = start_party(fork, barrier)
    with pytest.raises(BrokenBarrierError, match="barrier 'phase'"):
        if given_to == "wait":
            barrier.wait(BRIEF)
        else:
            segment.barrier("phase", 3, timeout=BRIEF).wait()
    assert (other.result(), barrier.broken, barrier.n_waiting) == (BROKEN, True, 0)


def test_an_abort_lasts_until_a_reset(barrier, fork):
    other = start_party(fork, barrier)
    barrier.abort()
    assert (other.result(), attend(None, barrier), barrier.broken) == (BROKEN, BROKEN, True)
    barrier.reset()
    check_is_usable(fork, barrier)


def test_a_reset_turns_away_only_those_who_were_waiting(barrier, fork):
    stopped = start_party(fork, barrier)
    stopped.stop()
    barrier.reset()
    later = [start_party(fork, barrier) for _ in range(3)]
    stopped.resume()
    assert (stopped.result(), sorted(results(*later))) == (BROKEN, [0, 1, 2])


def test_the_last_party_acts_before_anyone_passes(segment, fork):
    actors = segment.buffer("actors", 16).cast("Q")

    def act():
        actors[0] += 1
        actors[1] = os.getpid()

    barrier = segment.barrier("phase", 2, action=act)
    other = start_party(fork, barrier, lambda _, barrier: (barrier.wait(), list(actors)))
    assert (barrier.wait(), other.result()) == (1, (0, [1, os.getpid()]))


@pytest.mark.parametrize("how", ["raises", "dies", "waits"])
def test_an_action_that_fails_breaks_it(segment, fork, how):
    def act():
        if how == "dies":
            os.kill(os.getpid(), signal.SIGKILL)
        return barrier.wait() if how == "waits" else 1 / 0

    def arrive_last(_):
        with pytest.raises(lwshm.DeadlockError if how == "waits" else ZeroDivisionError):
            barrier.wait()

    barrier = segment.barrier("phase", 2, action=act)
    first, last = start_party(fork, barrier), fork(arrive_last)
    assert (first.result(), barrier.broken) == (BROKEN, True)
    assert how == "dies" or last.result() is None


def test_ctrl_c_breaks_it(barrier, fork):
    def interruptible(_, barrier):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            barrier.wait()
        return os.getpid() in pids(barrier.holders() + barrier.waiters())

    interrupted, other = start_party(fork, barrier, interruptible), start_party(fork, barrier)
    interrupted.signal(signal.SIGINT)
    assert results(interrupted, other) == [False, BROKEN]


def test_it_pickles_with_its_options(segment, launch):
    barrier = segment.barrier("phase", 2, timeout=BRIEF)
    source = "import pickle, sys; print(pickle.loads(bytes.fromhex(sys.argv[1])).wait(1000))"
    other = launch(source, pickle.dumps(barrier).hex())
    wait_until(barrier.waiters)
    assert (barrier.wait(math.inf), other.receive()) == (1, "0")
    assert attend(None, pickle.loads(pickle.dumps(barrier))) == BROKEN


def test_closing(segment, barrier):
    party = in_thread(attend, None, barrier)
    wait_until(barrier.waiters)
    with pytest.raises(lwshm.LwshmError, match="holds or awaits"):
        segment.close()
    barrier.abort()
    party.result(PATIENCE)
    segment.close()
    for call in (barrier.wait, barrier.reset, barrier.abort, lambda: barrier.broken):
        with pytest.raises(ValueError, match="closed"):
            call()


def test_bad_input_is_refused_and_breaks_nothing(segment, barrier):
    async def coroutine():
        pass

    for parties, error in ((0, ValueError), (4097, ValueError), (2.0, TypeError)):
        with pytest.raises(error, match="parties"):
            segment.barrier("other", parties)
    for option, value in (("action", 1), ("action", coroutine), ("timeout", "1"), ("spin", 0)):
        with pytest.raises(TypeError, match=option):
            segment.barrier("other", 2, **{option: value})
    with pytest.raises(ValueError, match=r"3.*2|2.*3"):
        segment.barrier("phase", 2)
    with pytest.raises(ValueError, match="timeout"):
        barrier.wait(math.nan)
    assert not barrier.broken


def test_an_overwritten_word_is_reported_to_all_and_a_reset_mends_it(segment, barrier, fork):
    def expect_damage(_, barrier):
        with pytest.raises(lwshm.SegmentFormatError, match="barrier 'phase'"):
            barrier.wait()

    waiting = start_party(fork, barrier, expect_damage)
    overwrite_word(segment, "phase", bytes(8))
    waiting.result()
    expect_damage(None, barrier)
    barrier.reset()
    check_is_usable(fork, barrier)


def test_a_snapshot_shows_who_has_arrived(segment, barrier, fork):
    child = start_party(fork, barrier)
    (state,) = segment.snapshot().locks
    assert (state.name, state.kind) == ("phase", "barrier")
    assert [(party.pid, party.mode) for party in state.holders] == [(child.pid, "arrival")]
