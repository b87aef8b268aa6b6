"""Changing the mode of a hold, and readers that pass queued writers."""

import os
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
    serve,
    start_holder,
    start_waiter,
    try_lock,
)

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")


@pytest.fixture
def rw(segment):
    return segment.rwlock("table")


@pytest.fixture
def biased(segment):
    return segment.rwlock("table", read_bias=True)


def held(rw):
    return sorted((party.pid, party.mode) for party in rw.reader.holders())


def mine(mode):
    return [(os.getpid(), mode)]


def others_can(lock):
    return in_thread(try_lock, lock).result(PATIENCE)


def start_reader(fork, rw):
    """It upgrades when told to, sends the outcome, and leaves when told again."""

    def read_then_upgrade(child):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with rw.reader:
            child.send()
            child.receive()
            try:
                child.send(rw.upgrade())
            except KeyboardInterrupt:
                child.send("interrupted")
            child.receive()

    child = fork(read_then_upgrade)
    child.receive()
    return child


def start_upgrader(fork, rw):
    child = start_reader(fork, rw)
    child.send()
    await_queue(rw.writer, child)
    return child


def test_a_lone_reader_goes_up_and_down(rw):
    with rw.reader:
        for timeout in (None, 0):
            assert rw.upgrade(timeout) is True
            assert held(rw) == mine("write")
            assert not others_can(rw.reader)
            rw.downgrade()
            assert held(rw) == mine("read")
            assert others_can(rw.reader)
            assert not others_can(rw.writer)
    assert others_can(rw.writer)


def test_a_block_releases_whichever_mode_is_then_held(rw):
    for side, change in ((rw.reader, rw.upgrade), (rw.writer, rw.downgrade)):
        for block in (side, side.hold()):
            with block:
                change()
            assert others_can(rw.writer)


def test_a_bare_release_goes_to_the_side_now_held(rw):
    rw.reader.acquire()
    rw.upgrade()
    with pytest.raises(lwshm.NotOwnerError):
        rw.reader.release()
    rw.writer.release()
    assert others_can(rw.writer)


def test_a_change_needs_the_mode_that_it_starts_from(rw):
    for change, wrong_side in ((rw.upgrade, rw.writer), (rw.downgrade, rw.reader)):
        with pytest.raises(lwshm.NotOwnerError):
            change()
        with wrong_side, pytest.raises(lwshm.NotOwnerError):
            change()
    assert others_can(rw.writer)


def test_an_upgrade_in_a_nested_read_lasts_to_the_outer_end(rw):
    with rw.reader:
        with rw.reader:
            assert rw.upgrade()
        assert held(rw) == mine("write")
    assert others_can(rw.writer)


def test_an_upgrade_waits_for_readers_and_passes_queued_writers(rw, fork):
    reader, upgrader = start_holder(fork, rw.reader), start_reader(fork, rw)
    writer = start_waiter(fork, rw.writer)
    upgrader.send()
    await_queue(rw.writer, writer, upgrader)
    finish(reader)
    assert upgrader.receive() is True
    assert held(rw) == [(upgrader.pid, "write")]
    finish(upgrader)
    serve(writer)


@pytest.mark.parametrize("read_bias", [False, True])
def test_a_waiting_upgrade_keeps_new_readers_out(segment, fork, read_bias):
    """Even biased ones, or those that it has turned away would come back and starve it."""
    rw = segment.rwlock("table", read_bias=read_bias)
    with rw.reader:
        upgrader = start_upgrader(fork, rw)
        assert not others_can(rw.reader)
        late = start_waiter(fork, rw.reader)
    assert upgrader.receive() is True
    assert pids(rw.reader.waiters()) == [late.pid]
    finish(upgrader)
    serve(late)


def test_the_second_upgrader_gives_way_and_keeps_its_read(rw, fork):
    with rw.reader:
        first = start_upgrader(fork, rw)
        assert rw.upgrade() is False
        assert held(rw) == sorted([*mine("read"), (first.pid, "read")])
    assert first.receive() is True


def test_an_upgrade_that_times_out_keeps_the_read_and_lets_readers_in(rw, fork):
    reader = start_holder(fork, rw.reader)
    with rw.reader:
        start = time.monotonic()
        assert rw.upgrade(0) is rw.upgrade(BRIEF) is False
        assert time.monotonic() - start >= BRIEF
        assert others_can(rw.reader)
        finish(reader)
        assert held(rw) == mine("read")
        assert rw.upgrade(0)


def test_ctrl_c_in_an_upgrade_keeps_the_read(rw, fork):
    with rw.reader:
        upgrader = start_upgrader(fork, rw)
        late = start_waiter(fork, rw.reader)
        upgrader.signal(signal.SIGINT)
        assert upgrader.receive() == "interrupted"
        serve(late)
    assert held(rw) == [(upgrader.pid, "read")]
    assert not try_lock(rw.writer)
    finish(upgrader)
    assert not is_told(rw.writer)


def test_a_downgrade_admits_the_readers_in_front_and_no_writer(rw, fork):
    with rw.writer:
        first, second, writer, last = (
            start_waiter(fork, side) for side in (rw.reader, rw.reader, rw.writer, rw.reader)
        )
        rw.downgrade()
        serve(second, first)
        assert pids(rw.writer.waiters()) == [writer.pid, last.pid]
    serve(writer, last)


def test_an_upgrade_gets_past_a_killed_reader(rw, fork):
    reader = start_holder(fork, rw.reader)
    upgrader = start_upgrader(fork, rw)
    reader.kill()
    assert upgrader.receive() is True


@pytest.mark.parametrize("timeout", [0, PATIENCE])
def test_an_upgrader_killed_while_waiting_is_not_ahead_and_leaves_no_notice(rw, fork, timeout):
    with rw.reader:
        start_upgrader(fork, rw).kill()
        assert rw.upgrade(timeout)
        assert not rw.writer.owner_died
    assert not is_told(rw.writer)


def test_a_death_counts_in_the_mode_last_held(rw, fork):
    def downgrade(child):
        with rw.writer:
            rw.downgrade()
            child.send()
            child.receive()

    upgrader = start_reader(fork, rw)
    upgrader.send()
    assert upgrader.receive() is True
    upgrader.kill()
    assert is_told(rw.reader)
    downgrader = fork(downgrade)
    downgrader.receive()
    downgrader.kill()
    assert not is_told(rw.writer)


@pytest.mark.parametrize("side", ["reader", "writer"])
def test_a_notice_outlasts_changes_of_mode(rw, fork, side):
    changes = [rw.upgrade, rw.downgrade] if side == "reader" else [rw.downgrade, rw.upgrade]
    start_holder(fork, rw.writer).kill()
    with pytest.raises(KeyError), getattr(rw, side):
        for change in changes:
            assert change() is not False
            assert rw.reader.owner_died
            assert not others_can(rw.reader)
        raise KeyError
    assert is_told(rw.writer)
    assert not is_told(rw.writer)


def test_a_repaired_write_can_be_shared(segment, rw, fork):
    start_holder(fork, rw.writer).kill()
    with segment.rwlock("table", on_owner_death=lambda lock: None).writer:
        rw.downgrade()
        assert others_can(rw.reader)


@pytest.mark.parametrize("read_bias", [False, True])
def test_no_writer_comes_between_a_read_and_its_upgrade(segment, fork, read_bias):
    rounds = 100
    rw = segment.rwlock("table", patience=0, read_bias=read_bias)
    counter = segment.buffer("counter", 8).cast("q")

    def upgrade(child):
        done = 0
        while done < rounds:
            with rw.reader:
                seen = counter[0]
                os.sched_yield()
                if rw.upgrade():
                    counter[0] = seen + 1
                    rw.downgrade()
                    os.sched_yield()
                    assert counter[0] == seen + 1
                    done += 1

    def write(child):
        for _ in range(rounds):
            with rw.writer:
                counter[0] += 1

    for child in [fork(function) for function in (upgrade, upgrade, upgrade, write)]:
        child.result()
    assert counter[0] == 4 * rounds


def test_a_biased_reader_passes_a_queued_writer_while_others_read(rw, biased, fork):
    reader = start_holder(fork, rw.reader)
    writer = start_waiter(fork, rw.writer)
    assert not try_lock(rw.reader)
    with biased.reader.hold(0):
        finish(reader)
        assert pids(rw.writer.waiters()) == [writer.pid]
    serve(writer)


def test_a_biased_reader_does_not_take_a_lock_handed_to_a_writer(rw, biased, fork):
    with rw.reader:
        writer = start_waiter(fork, rw.writer)
        writer.stop()
    assert not biased.reader.acquire(timeout=BRIEF)
    writer.resume()
    serve(writer)


def test_a_queued_biased_reader_joins_the_next_readers(rw, biased, fork):
    with rw.writer:
        first, writer, last = (
            start_waiter(fork, side) for side in (rw.reader, rw.writer, biased.reader)
        )
    serve(last, first, writer)
