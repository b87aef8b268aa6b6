"""`lwshm log`."""

import datetime
import json
import os
import select
import signal
import subprocess
import time
from pathlib import Path

import pytest

import lwshm
from lwshm import sync
from lwshm._memory import layout

from helpers.history import events_in, log_of, stats_by_name
from helpers.locks import over
from helpers.processes import (
    PATIENCE,
    finish,
    in_thread,
    is_told,
    start_holder,
    start_waiter,
    wait_until,
)
from helpers.records import PATH, changed, die, kill_within
from helpers.shell import (
    AWKWARD,
    LWSHM,
    SPELLED_OUT,
    assert_refused,
    hear_signals,
    leave_corpse,
    output_of,
    rows_in,
    run_forked,
)

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")
WHO = "event", "lock", "pid", "holders"


@over(["name", "array", "key", "map_file"])
def test_a_death_and_a_timeout_have_their_time_their_lock_and_both_pids(segment, subject, fork):
    began, holder = time.time(), start_holder(fork, subject.lock())
    assert not subject.rival().acquire(timeout=0.01)
    holder.kill()
    with subject.rival():
        pass
    assert events_in(segment, *WHO) == [
        (event, subject.name, os.getpid(), [holder.pid]) for event in ("timeout", "death")
    ]
    timeout, death = log_of(segment)
    assert began <= timeout["time"] <= death["time"] <= time.time()
    assert (timeout["seconds"] >= 0.01, death["seconds"]) == (True, None)


def test_a_holder_whose_slot_has_gone_is_still_named(segment, fork):
    def leave_held(_):
        in_thread(segment.rwlock("thread").writer.acquire).result()
        wait_until(lambda: not segment.rwlock("thread").writer.holders())

    (ended := fork(leave_held)).result()
    killed = leave_corpse(fork, segment.mutexes("rows", 9)[5])
    output_of(run_forked("recover", segment.name))
    assert is_told(segment.rwlock("thread").writer)
    assert events_in(segment, "lock", "holders") == [
        ("rows[5]", [killed.pid]),
        ("thread", [ended.pid]),
    ]
    assert stats_by_name(segment)["rows"].deaths == 1


def test_the_dead_taker_of_a_sync_lock_is_named(fork):
    lock = sync.Lock()
    child = fork(lambda _: lock.acquire() and die())
    child.reap()
    fork(lambda _: sync.Lock().acquire()).result()  # which may take the slot of the dead
    with lock:
        last = events_in(lock._cell.block.store.segment, "event", "holders")[-1]
    assert last == ("death", [child.pid])


def test_a_death_that_a_sweep_of_keys_finds_is_logged(segment, fork):
    pages = segment.keyed_mutexes("pages")
    corpse = fork(lambda _: pages.hold(*map(str, range(200))).__enter__() and die())
    corpse.reap()
    for count in (400, 2000, 8000, 32_000):  # until a bucket with one of its keys is full
        with pages.hold(*range(count)):
            if events := events_in(segment, "lock", "holders"):
                break
    assert {(name.rstrip("0123456789']"), *holders) for name, holders in events} == {
        ("pages[", corpse.pid)
    }


def test_a_rollback_is_logged_once(segment, fork, data, accounts):
    kill_within(fork, lambda: accounts, data, [4, 9])
    with accounts.transaction(9):
        assert changed(data) == {}
    events, name = log_of(segment), f"{Path(PATH).resolve()}[9]"
    [rollback] = [event for event in events if event["event"] == "rollback"]
    assert (events[0]["event"], events[0]["lock"], rollback["lock"]) == ("death", name, name)
    assert rollback["holders"] == events[0]["holders"] != []


def test_a_broken_deadlock_is_logged(segment, fork):
    def cross(child, wanted):
        with segment.mutex("b"):
            wanted.acquire()

    with segment.mutex("a"):
        child = start_waiter(fork, segment.mutex("a"), cross)
        child.stop()
        with pytest.raises(lwshm.DeadlockError):
            segment.mutex("b").acquire()
    assert ("deadlock", "b", os.getpid(), [child.pid]) in events_in(segment, *WHO)


def test_a_long_wait_is_logged_while_it_lasts_and_lengthened_at_its_end(segment, fork):
    lock = segment.mutex("m")
    with lock:
        served, killed = start_waiter(fork, lock), start_waiter(fork, lock)
        wait_until(lambda: len(log_of(segment)) == 2)
        killed.kill()
        so_far = lock.waiters()[0].seconds
    served.receive()
    finish(served)
    assert sorted(events_in(segment, *WHO)) == [
        ("wait", "m", child.pid, [os.getpid()]) for child in (served, killed)
    ]
    seconds = dict(events_in(segment, "pid", "seconds"))
    assert seconds[served.pid] >= so_far - 0.001 and seconds[killed.pid] >= 1


def test_no_flood_pushes_a_death_out(segment, fork):
    first, rows = leave_corpse(fork, segment.mutex("m")), segment.mutexes("rows", 300)
    assert is_told(segment.mutex("m"))
    fork(lambda _: rows.hold(*range(300)).__enter__() and die()).reap()
    with rows.hold(*range(300)):
        size = segment.snapshot().nbytes
        in_thread(lambda: [rows[0].acquire(timeout=1e-6) for _ in range(300)]).result()
        assert segment.snapshot().nbytes == size
    deaths = [event for event in log_of(segment) if event["event"] == "death"]
    assert deaths[0]["holders"] == [first.pid]
    assert (len(deaths), sum(event["more"] for event in deaths)) == (5, 296)
    assert len(log_of(segment)) == 5 + layout.ring_length(layout.TIMEOUTS)


def test_writers_that_are_killed_wedge_nothing(segment, fork):
    def flood(child):
        child.send()
        while True:
            lock.acquire(timeout=1e-9)

    lock = segment.mutex("m")
    with lock:
        for _ in range(15):
            writers = [fork(flood), fork(flood)]
            for writer in writers:
                writer.receive()
            for writer in writers:
                writer.end()
        assert not in_thread(lambda: lock.acquire(timeout=0.001)).result()
    events = events_in(segment, *WHO)
    assert events[-1] == ("timeout", "m", os.getpid(), [os.getpid()])
    assert {(event, name, *holders) for event, name, _, holders in events} == {
        ("timeout", "m", os.getpid())
    }


def test_since_takes_an_age_or_a_time(segment, fork):
    start_holder(fork, segment.mutex("m"))
    assert not segment.mutex("m").acquire(timeout=0.001)
    between = datetime.datetime.now(datetime.timezone.utc)
    assert not segment.mutex("m").acquire(timeout=0.001)
    zulu = between.isoformat().replace("+00:00", "Z")
    local = between.astimezone().replace(tzinfo=None).isoformat()
    for since, count in {"1h": 2, "90": 2, "0s": 0, zulu: 1, local: 1, "2001-01-01": 2}.items():
        assert len(log_of(segment, "--since", since)) == count
    assert_refused(run_forked("log", segment.name, "--since", "soon"), "an age, as in")
    assert log_of(segment, "--lock", "other") == []


def test_the_table_keeps_names_as_text(segment, fork):
    assert "has no events" in output_of(run_forked("log", segment.name))
    corpse = leave_corpse(fork, segment.mutex(AWKWARD))
    assert is_told(segment.mutex(AWKWARD))
    [row] = rows_in(output_of(run_forked("log", segment.name)))
    assert (row["EVENT"], row["HOLDERS"], row["LOCK"]) == ("death", str(corpse.pid), SPELLED_OUT)


def test_follow_prints_each_event_once(segment, fork):
    def next_lock():
        assert select.select([follower.stdout], [], [], PATIENCE)[0]
        return json.loads(follower.stdout.readline())["lock"]

    def time_out(name):
        start_holder(fork, segment.mutex(name))
        assert not segment.mutex(name).acquire(timeout=0.001)

    time_out("before")
    command = [*LWSHM, "log", segment.name, "--follow", "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, bufsize=0, preexec_fn=hear_signals
    ) as follower:
        try:
            assert next_lock() == "before"
            time_out("after")
            assert next_lock() == "after"
        finally:
            follower.send_signal(signal.SIGINT)
        assert (follower.stdout.read(), follower.wait()) == (b"", 130)


def test_a_reader_that_was_recovered_is_in_nobodys_way(segment, fork):
    lock = segment.rwlock("rw")
    corpse = leave_corpse(fork, lock.reader)
    in_thread(lock.reader.acquire).result()
    wait_until(lambda: not lock.reader.holders())
    assert not is_told(lock.writer)
    reader = start_holder(fork, lock.reader)
    assert not lock.writer.acquire(timeout=0.001)
    assert events_in(segment, "event", "holders") == [
        ("death", [corpse.pid]),
        ("death", [os.getpid()]),
        ("timeout", [reader.pid]),
    ]


def test_a_stopped_waiter_that_has_been_handed_the_lock_is_in_the_way(segment, fork):
    lock = segment.mutex("m")
    with lock:
        waiter = start_waiter(fork, lock)
        waiter.stop()
    assert not lock.acquire(timeout=0.001)
    assert events_in(segment, "holders") == [([waiter.pid],)]
    assert segment.snapshot().locks[0].holders[0].held_seconds is None


def test_two_wiped_holders_of_many_locks_are_not_taken_for_each_other(segment, fork):
    rows = segment.mutexes("rows", 99)
    corpses = [
        fork(lambda _, some: rows.hold(some).__enter__() and die(), range(first, end, 2))
        for first, end in ((0, 40), (21, 60))
    ]
    for corpse in corpses:
        corpse.reap()
    output_of(run_forked("recover", segment.name))
    for name, holders in events_in(segment, "lock", "holders"):
        assert holders in ([], [corpses[int(name[5:-1]) % 2].pid])
    assert {pid for [pids] in events_in(segment, "holders") for pid in pids} == {
        corpse.pid for corpse in corpses
    }
