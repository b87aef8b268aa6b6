"""`Segment.stats` and `lwshm stats`."""

import asyncio
import dataclasses
import json
import os
import random
import time
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

import lwshm
from lwshm import sync
from lwshm._memory import layout

from helpers.history import stats_by_name
from helpers.locks import over
from helpers.processes import finish, in_thread, is_told, serve, start_holder, start_waiter
from helpers.records import PATH
from helpers.shell import (
    AWKWARD,
    SPELLED_OUT,
    assert_refused,
    columns,
    leave_corpse,
    output_of,
    rows_in,
    run,
    run_forked,
)

pytestmark = pytest.mark.filterwarnings("ignore::lwshm.OwnerDiedWarning")


def time_out(lock, *timeouts):
    """In another thread, while this one holds it."""
    with lock:
        assert not in_thread(lambda: any(lock.acquire(timeout=t) for t in timeouts)).result()


def test_a_lock_that_nobody_has_waited_for_is_not_listed(segment):
    lock = segment.mutex("m")
    with lock:
        assert not in_thread(lock.acquire, False).result()
    assert not segment.event("e").wait(0.001)
    assert segment.stats() == ()
    assert "has been waited for" in output_of(run_forked("stats", segment.name))


@over(["name", "array", "key", "map_file", "numpy"], modes=["write"])
def test_waits_timeouts_and_deaths_add_up(segment, subject, fork):
    lock, began = subject.lock(), time.monotonic()
    time_out(lock, 0.01, 0.002)
    with lock:
        waiter = start_waiter(fork, lock)
        [during] = segment.stats()
    serve(waiter)
    leave_corpse(fork, lock)
    assert lock.acquire(False)
    lock.release()
    [stats] = segment.stats()
    assert (during.waits, during.waiting, stats.waiting, stats.waiting_seconds) == (2, 1, 0, 0)
    assert (stats.waits, stats.timeouts, stats.deadlocks, stats.deaths) == (3, 2, 0, 1)
    assert 0.01 <= stats.longest_seconds < stats.total_seconds < time.monotonic() - began
    assert subject.name.startswith(stats.name)
    assert [hot.waits for hot in stats.hottest] == [3] * (stats.name != subject.name)


def test_tasks_requests_semaphores_and_cancelled_waits_count(segment, fork):
    lock, permits = segment.mutex("m"), segment.semaphore("permits", 0)

    async def wait():
        with pytest.raises(lwshm.LockTimeoutError):
            await lock.hold(0.002).__aenter__()
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(lock.__aenter__(), 0.01)

    holder = start_holder(fork, lock)
    asyncio.run(wait())
    request = lock.request()
    assert not request.poll() and not request.wait(0.001)
    finish(holder)
    assert request.wait()
    lock.release()
    assert not permits.acquire(timeout=0.001)
    found = {name: (each.waits, each.timeouts) for name, each in stats_by_name(segment).items()}
    assert found == {"m": (4, 1), "permits": (1, 1)}


def test_each_sync_lock_has_a_row(fork):
    locks = [sync.Lock(), sync.Lock()]
    segment = locks[0]._cell.block.store.segment
    before = stats_by_name(segment)
    for lock in locks:
        time_out(lock, 0.001)
    assert sum(stats != before.get(stats.name) for stats in segment.stats()) == 2


def test_the_hottest_few_stand_out_among_endless_others(segment):
    pages, rows = segment.keyed_mutexes("pages"), segment.mutexes("rows", 1000)
    for number in range(150):
        time_out(pages[number], 1e-6)
        time_out(rows[number], 1e-6)
    for _ in range(40):
        time_out(pages["hot"], 0.004)
        time_out(rows[777], 0.003)
    found = stats_by_name(segment)
    assert {name: each.hottest[0].name for name, each in found.items()} == {
        "pages": "pages[hot]",
        "rows": "rows[777]",
    }
    assert [(each.waits, len(each.hottest)) for each in found.values()] == [(190, 5)] * 2


def test_an_element_that_is_awaited_now_is_among_the_hottest(segment, fork):
    stuck = segment.mutexes("rows", 9)[3]
    start_holder(fork, stuck)
    start_waiter(fork, stuck)
    rows = rows_in(output_of(run_forked("stats", segment.name, "--lock", "rows[3]")))
    assert [(row["LOCK"], row["NOW"][:2]) for row in rows] == [("rows", "1/"), ("rows[3]", "1/")]


def test_records_add_up_under_their_file(segment, accounts):
    def attempt():
        with pytest.raises(lwshm.LockTimeoutError), accounts.transaction(42, timeout=0.001):
            pass

    with accounts.transaction(42):
        in_thread(attempt).result()
    [stats], path = segment.stats(), str(Path(PATH).resolve())
    assert (stats.name, stats.hottest[0].name) == (path, f"{path}[42]")


def test_a_file_keeps_its_name_after_its_number_has_gone_to_another(segment):
    for name in ("one.bin", "two.bin"):
        with segment.map_file(name, size=64) as region:
            time_out(region.mutex(8), 0.001)
        del region
    assert {Path(name).name for name in stats_by_name(segment)} == {"one.bin", "two.bin"}


@pytest.mark.skipif(not lwshm.compiled, reason="slow")
def test_more_locks_than_rows_lose_no_wait_and_take_no_space(segment):
    locks = [segment.mutex(f"m{number}") for number in range(layout.GROUP_ROWS + 500)]
    late = segment.mutex("late")
    for lock in locks:
        lock.acquire()
    size = segment.snapshot().nbytes
    in_thread(lambda: [lock.acquire(timeout=1e-6) for lock in locks]).result()
    for lock in locks:
        lock.release()
    time_out(late, *[0.002] * 30)
    found = stats_by_name(segment)
    assert sum(each.waits for each in found.values()) == len(locks) + 30
    assert found["(others)"].waits and found["late"].waits
    assert segment.snapshot().nbytes == size


def test_a_deadlock_counts_at_the_wait_that_was_given_up(segment, fork):
    def cross(child):
        with segment.mutex("b"):
            child.send()
            segment.mutex("a").acquire()

    with segment.mutex("a"):
        child = start_waiter(fork, segment.mutex("a"), lambda child, _: cross(child))
        child.stop()
        with pytest.raises(lwshm.DeadlockError):
            segment.mutex("b").acquire()
        stats = stats_by_name(segment)["b"]
    assert (stats.waits, stats.timeouts, stats.deadlocks) == (1, 0, 1)


def test_the_command_lists_the_largest_total_first(segment):
    time_out(segment.mutex("cool"), 0.001)
    time_out(segment.mutexes("rows", 9)[4], 0.2)
    rows = rows_in(output_of(run("stats", segment.name)))
    assert columns(rows, "LOCK", "WAITS", "TIMEOUTS") == [
        ("rows", "1", "1"),
        ("rows[4]", "1", "-"),
        ("cool", "1", "1"),
    ]
    printed = json.loads(output_of(run_forked("stats", segment.name, "--json", "--lock", "cool")))
    cool = dataclasses.asdict(segment.stats()[1]) | {"hottest": []}
    assert printed == {"name": segment.name, "locks": [cool]}


def test_names_stay_text_in_the_table_and_in_labels(segment):
    plain = 'a "b" \\n\n{é},x="1"} 5'
    for name in (AWKWARD, plain, "\x1b", r"\x1b"):
        time_out(segment.mutex(name), 0.001)
    assert SPELLED_OUT in output_of(run("stats", segment.name))
    text = output_of(run("stats", segment.name, "--prometheus"))
    assert text.replace("\n", "").isprintable()
    families = {each.name: each for each in text_string_to_metric_families(text)}
    waits = families["lwshm_lock_waits"]
    assert {sample.labels["lock"]: sample.value for sample in waits.samples} == {
        SPELLED_OUT.replace(r"\n\r", "\n\\r"): 1,
        plain: 1,
        r"\x1b": 2,
    }
    assert (waits.type, waits.samples[0].labels["segment"]) == ("counter", segment.name)
    assert len(families) == 8


def test_stats_and_log_only_look(segment, fork):
    leave_corpse(fork, segment.mutex("m"))
    start_holder(fork, segment.mutex("other"))
    assert not segment.mutex("other").acquire(timeout=0.001)
    path = Path(f"/dev/shm/lwshm.{segment.name}")
    before = path.read_bytes()
    for command in ("stats", "log"):
        assert "other" in output_of(run(command, segment.name))
        assert_refused(run(command, f"{segment.name}-not"), "no segment")
    assert path.read_bytes() == before
    assert is_told(segment.mutex("m"))


@pytest.mark.parametrize("seed", range(3))
def test_garbage_in_the_history_harms_no_lock_and_no_command(segment, fork, seed):
    rows, choices = segment.mutexes("rows", 50), random.Random(seed)
    with rows.hold(*range(50)):
        pass
    with open(f"/dev/shm/lwshm.{segment.name}", "r+b", buffering=0) as file:
        start = int.from_bytes(os.pread(file.fileno(), 8, layout.HISTORY), "little") + 8
        os.pwrite(file.fileno(), choices.randbytes(layout.history_bytes(4096) - 8), start)
        os.pwrite(file.fileno(), choices.randbytes(16), layout.TRACE_UNTIL)
    leave_corpse(fork, rows[3])
    assert is_told(rows[3])
    time_out(rows[4], 0.001)
    for command in ("stats", "log", "show"):
        output_of(run_forked(command, segment.name))
