"""Stored data keeps opening: today's code on what a release left when all its processes died."""

import shutil
from pathlib import Path

import pytest
from kinds import (
    BARE_CONDITION,
    BARRIER,
    DATA,
    EVENT,
    EXCLUSIVE,
    LIST,
    RWLOCKS,
    SEMAPHORES,
    TABLE,
    WORDS,
)

from helpers.processes import shm_path, wait_until

BYTES = bytes(range(256)) * 4
LONG_NAME = "é" * 127 + "!"
ITEMS = [b"%d" % number for number in range(550)]  # their marks take over 64 bytes
MANY = "segment.mutexes('many', 600, size=2, on_owner_death=repair).hold(*range(600))"


def test_a_release_writes_the_format_that_is_listed(start, old):
    assert start(old)("segment.snapshot().format") == old.release.format


def test_data_is_whole(start, old, new):
    writer = start(old)
    writer(f"{DATA} = segment.buffer({LONG_NAME!r}, {len(BYTES)})[:] = {BYTES!r}")
    writer(f"for n, item in enumerate({ITEMS}): segment.buffer(str(n), len(item))[:] = item")
    writer(f"for n, word in enumerate([{', '.join(WORDS)}]): word.store(200 + n)")
    writer(f"jobs = {LIST}; nodes = list(map(jobs.append, {ITEMS}))")
    writer("jobs.remove(nodes[1]); jobs.insert_before(nodes[0], b''); jobs.appendleft(b'first')")
    writer(f"hits = {TABLE}; hits.update((item, item[::-1]) for item in {ITEMS})")
    writer("del hits[b'1']; hits[b'2'] = b'changed'")
    writer.begin("hits.modify(b'3', pause)")
    writer.result()
    writer.kill()

    reader = start(new)
    assert reader(f"bytes({DATA})") == BYTES
    assert reader(f"bytes(segment.buffer({LONG_NAME!r}, {len(BYTES)}))") == BYTES
    assert reader(f"[bytes(segment.buffer(str(int(i)), len(i))) for i in {ITEMS}]") == ITEMS
    assert [reader(f"{word}.load()") for word in WORDS] == [200, 201, 202, 203]
    jobs = [b"first", b"", ITEMS[0], *ITEMS[2:]]
    reader(f"jobs, hits = {LIST}, {TABLE}")
    assert reader("len(jobs), list(jobs), list(reversed(jobs))") == (len(jobs), jobs, jobs[::-1])
    hits = {item: item[::-1] for item in ITEMS if item != b"1"} | {b"2": b"changed"}
    assert reader("len(hits), dict(hits.items()), dict(hits)") == (len(hits), hits, hits)
    reader(f"for _ in range({600 - len(jobs)}): jobs.append(b'more')")  # all the room is there
    reader(f"for n in range({600 - len(hits)}): hits[b'+%d' % n] = b''")


def test_free_locks_are_free_and_states_are_kept(start, old, new):
    writer = start(old)
    for lock in (*EXCLUSIVE.values(), BARE_CONDITION):
        writer(f"take({lock}); drop()")
    for semaphore in SEMAPHORES.values():
        writer(f"{semaphore}.release(5); {semaphore}.acquire()")
    writer(f"{EVENT}.set(); segment.event('clear'); {BARRIER}.abort(); segment.barrier('whole', 1)")
    listing = "sorted((lock.name, lock.kind) for lock in segment.snapshot().locks)"
    names = writer(listing)
    writer.kill()

    reader = start(new)
    assert reader(listing) == names
    for lock in (*EXCLUSIVE.values(), BARE_CONDITION):
        assert reader(f"take({lock})") == 0, lock
    assert [reader(f"{semaphore}.value") for semaphore in SEMAPHORES.values()] == [4, 4]
    assert reader(f"{EVENT}.is_set(), segment.event('clear').is_set()") == (True, False)
    assert reader(f"{BARRIER}.broken, segment.barrier('whole', 1).wait()") == (True, 0)


@pytest.fixture
def wreck(start, old):
    """Every lock has a dead holder, and some a dead waiter."""
    holder = start(old)
    for semaphore in SEMAPHORES.values():
        holder(f"{semaphore}.release(2); take({semaphore})")
    for lock in (*EXCLUSIVE.values(), MANY):
        holder(f"take({lock})")
    waiter = start(old)
    waiter("requests = []")
    for label in ("mutex4", "rwlock", "file-mutex4", "file-mutex2", "file-mutex1", "file-rwlock"):
        waiter(f"requests.append({EXCLUSIVE[label]}.request())")
    waiter.begin(f"{BARRIER}.wait()")
    wait_until(lambda: holder(f"{BARRIER}.n_waiting"))
    waiter.kill()
    holder.kill()


def assert_mended(heir, prefix=""):
    for label, lock in EXCLUSIVE.items():
        if label.startswith(prefix):
            assert heir(f"take({lock}), drop(), take({lock})") == (1, None, 0), label
    for label, semaphore in SEMAPHORES.items():
        if label.startswith(prefix):
            heir(f"take({semaphore}); take({semaphore})")
            assert not heir(f"is_free({semaphore})"), label


def test_what_the_dead_held_comes_with_one_notice(start, wreck, new):
    heir = start(new)
    assert_mended(heir)
    assert heir(f"take({MANY})") == 600
    assert heir(f"outcome({BARRIER}.wait)") == "BrokenBarrierError"


def test_a_copied_file_is_mended_without_its_segment(start, wreck, new, name):
    """As after a restore from a backup, or a reboot."""
    Path(shm_path(name)).unlink()
    Path(shutil.copy("data.bin", "copy.bin")).replace("data.bin")
    assert_mended(start(new, create=True), prefix="file-")


def test_dead_readers_leave_no_notice(start, old, new):
    reader = start(old)
    for rwlock in RWLOCKS.values():
        reader(f"take({rwlock}.reader)")
    reader.kill()
    writer = start(new)
    for rwlock in RWLOCKS.values():
        assert writer(f"take({rwlock}.writer)") == 0, rwlock
