"""What the dead leave is undone by the living, with no warning, and the log's space is reused."""

import itertools
import os
import random
import resource
import signal
import sys
import threading

import numpy
import pytest

import lwshm

from helpers.processes import PATIENCE, finish
from helpers.records import (
    LOG,
    OPENING,
    changed,
    die,
    is_free,
    kill_within,
    new_accounts,
    reopened,
    stay_within,
)
from helpers.storage import by_build, mount, on_mounts


@pytest.mark.parametrize("way", ["read", "transaction"])
@pytest.mark.parametrize("indices", [[1, 2], range(1, 90)], ids=["few", "many"])
def test_the_next_to_take_one_record_undoes_them_all(accounts, data, fork, way, indices):
    bystander = fork(stay_within, accounts.transaction(95))
    bystander.receive()
    data["balance"][95] = 1
    kill_within(fork, lambda: accounts, data, indices)
    assert len(changed(data)) == len(indices) + 1
    with getattr(accounts, way)(2):
        assert changed(data) == {95: 1}
        assert is_free(fork, accounts, 1)
    finish(bystander)
    assert changed(data) == {95: 1}


@pytest.mark.skipif(not lwshm.compiled, reason="it would take a minute")
def test_a_call_with_a_timeout_undoes_only_some_beside_its_own(segment, fork):
    data = new_accounts(10_000)
    accounts = segment.records(data)
    kill_within(fork, lambda: accounts, data, range(10_000))
    with accounts.read(9999, timeout=PATIENCE):
        assert list(changed(data)) == list(range(4096, 9999))
    with accounts.read(5000):
        assert changed(data) == {}


def test_a_reader_that_has_undone_goes_on_to_share(accounts, data, fork):
    kill_within(fork, lambda: accounts, data, [1])
    with accounts.read(1):
        reader = fork(stay_within, accounts.read(1, timeout=0))
        reader.receive()
        finish(reader)


def test_a_commit_outlives_a_later_death(accounts, data, fork):
    def commit_and_die(_):
        with accounts.transaction(1, 2):
            data["balance"][1:3] = 7
        with accounts.transaction(2) as transaction:
            data["balance"][2] = 0
            with accounts.transaction(2, 3):
                transaction.add(range(10, 60))
                data["balance"][[2, 3, 30]] = -1
            die()

    fork(commit_and_die).reap()
    with accounts.read(range(100)):
        assert changed(data) == {1: 7, 2: 7}


def test_a_thread_that_ends_inside_its_block_is_undone_and_its_journal_reused(accounts, data):
    def begin():
        accounts.transaction(1, timeout=PATIENCE).__enter__()
        assert changed(data) == {}
        data["balance"][1] = 0

    sizes = []
    for _ in range(30):
        thread = threading.Thread(target=begin)
        thread.start()
        thread.join()
        sizes.append(os.path.getsize(LOG))
    with accounts.read(1):
        assert changed(data) == {}
    assert sizes[-1] == sizes[1]


def test_a_notice_outlasts_a_batch_that_times_out(accounts, data, fork):
    holder = fork(stay_within, accounts.transaction(50))
    holder.receive()
    kill_within(fork, lambda: accounts, data, [1])
    with pytest.raises(lwshm.LockTimeoutError):
        accounts.read(1, 50, timeout=0).__enter__()
    with accounts.read(1):
        assert changed(data) == {}
    finish(holder)


def test_the_log_does_not_grow_with_the_dead(segment, fork):
    """Even though nobody wants their records again."""
    data = new_accounts(4000)
    accounts, sizes = segment.records(data), []
    for start in range(0, 4000, 100):
        kill_within(fork, lambda: accounts, data, range(start, start + by_build(100, 20)))
        sizes.append(os.path.getsize(LOG))
    assert sizes[-1] == sizes[0]
    assert min(changed(data)) == 3900


def test_the_locks_take_four_bytes_each_and_an_idle_log_is_made_small_again(segment):
    data = numpy.memmap("rows", "u1", "w+", shape=(1_000_000, 64))
    rows = segment.records(data)
    assert 4_000_000 < os.path.getsize("rows-lwshm") < 4_010_000
    with rows.transaction(range(500)):
        assert os.path.getsize("rows-lwshm") > 4_030_000
    rows.close()
    segment.records(data)
    assert os.path.getsize("rows-lwshm") < 4_010_000


def refuses_for_lack_of_room(segment, path, use_up_room):
    data = numpy.memmap(path, "u1", "w+", shape=(64, 4096))
    data[:] = 1
    rows = segment.records(data)
    with rows.transaction(0), rows.read(range(64)):  # so that the segment has all that it needs
        pass
    use_up_room()
    with pytest.raises(OSError, match="-lwshm"), rows.transaction(range(64)):
        pytest.fail("the block began")
    with pytest.raises(OSError, match="-lwshm"), rows.transaction(0) as transaction:
        data[0] = 2
        transaction.add(range(64))
    assert (data == 1).all()
    with rows.transaction(63, timeout=0), rows.read(range(64), timeout=0):
        data[63] = 2


def test_a_full_disk_fails_a_transaction_before_its_block(fork):
    def fill():
        with open("small/filler", "wb") as filler:
            disk = os.statvfs("small")
            os.posix_fallocate(filler.fileno(), 0, disk.f_bavail * disk.f_frsize)

    def run():
        refuses_for_lack_of_room(lwshm.Segment(), "small/rows", fill)

    on_mounts(fork, run, lambda: mount("tmpfs", "small", "size=1m"))


def test_so_does_a_limit_on_the_size_of_files(segment, fork):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    fork(lambda _: refuses_for_lack_of_room(segment, "rows", limit)).result()


@pytest.mark.parametrize("is_open", [True, False], ids=["open", "idle"])
def test_garbage_in_the_log_never_writes_outside_a_record(segment, fork, is_open):
    """The records are every other item of the middle of a file."""
    whole = numpy.memmap("rows", "V8", "w+", shape=60)
    data, chance = whole[20:40:2], random.Random(1)

    def scribble_and_use(_, seed):
        chance = random.Random(seed)
        rows = segment.records(data) if is_open else None
        kill_within(fork, lambda: segment.records(data), data, [1, 2, 3])
        log = numpy.memmap("rows-lwshm", "u8", "r+")
        for at in chance.choices(log.nonzero()[0].tolist(), k=chance.randint(1, 3)):
            near = (int(log[at]) + chance.choice([-64, -8, -2, -1, 1, 2, 8, 64])) % 2**64
            log[at] = chance.choice([near, near, chance.getrandbits(chance.choice([6, 12, 64]))])
        try:
            rows = rows or segment.records(data)
            with rows.transaction(range(10), timeout=PATIENCE):
                raise InterruptedError
        except (lwshm.LwshmError, InterruptedError, RuntimeWarning, ValueError) as error:
            assert not isinstance(error, lwshm.LockTimeoutError)

    for _ in range(by_build(60, 10)):
        whole[:] = b"outside!"
        data[:] = b"a record"
        fork(scribble_and_use, chance.random()).result()
        data[:] = b"outside!"
        assert whole.tobytes() == b"outside!" * 60
        os.unlink("rows-lwshm")


def kill_at_line(child, count, function):
    """Of the records' own modules, as far as they are not compiled."""
    remaining = itertools.count(count, -1)

    def trace(frame, event, argument):
        if not frame.f_globals["__name__"].startswith("lwshm.records"):
            return None
        if event == "line" and not next(remaining):
            die()
        return trace

    sys.settrace(trace)
    function()


@pytest.mark.parametrize("is_torn", [True, False], ids=["torn", "new"])
def test_a_death_at_any_line_of_opening_leaves_it_to_the_next(segment, fork, is_torn):
    data = new_accounts(10)
    segment.records(data).close()
    for count in itertools.count(0, by_build(3, 13)):
        if is_torn:
            kill_within(fork, lambda: segment.records(data), data, [1, 2])
        else:
            os.unlink(LOG)
        child = fork(kill_at_line, count, lambda: segment.records(data))
        status = child.reap()
        child.end()
        with segment.records(reopened()).read(range(10), timeout=PATIENCE):
            assert (data["balance"] == OPENING).all(), count
        if status != -signal.SIGKILL:
            break
    assert count > 100


@pytest.mark.skipif(lwshm.compiled, reason="no bytecode runs inside the compiled build")
@pytest.mark.parametrize("victim", ["the writer", "its undoer"])
def test_a_death_at_any_line_leaves_a_transfer_whole(accounts, data, fork, victim):
    def transfer():
        with accounts.transaction(1, 2):
            data["balance"][1] -= 5
            data["balance"][2] += 5

    for count in itertools.count(0, 5):
        if victim == "its undoer":
            kill_within(fork, lambda: accounts, data, [1, 2])
        child = fork(kill_at_line, count, transfer)
        status = child.reap()
        child.end()
        with accounts.transaction(2, 3):  # one record moves on before the other is looked at
            data["balance"][2:4] += (-1, 1)
        with accounts.read(1, 2, 3):
            assert data["balance"].sum() == 100 * OPENING, count
        if status != -signal.SIGKILL:
            break
    assert count > 100
