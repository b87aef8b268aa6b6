"""How segments come and go, and what becomes of their locks."""

import contextlib
import errno
import fcntl
import gc
import multiprocessing
import os
import pickle
import resource
import shutil
import signal
import struct
import sys
import threading
import zlib
from pathlib import Path

import pytest

import lwshm
from lwshm._memory import layout

from helpers.processes import PATIENCE, await_queue, hold, run_python, shm_path, wait_until
from helpers.storage import (
    MB,
    deaths_at_each_line,
    descriptors,
    ignore_death,
    is_free,
    shm_bytes_used,
    shm_filled,
    with_own_tmpfs,
)

START_METHODS = ["fork", "spawn", "forkserver"]


def exists(name):
    return os.path.lexists(shm_path(name))


def output_of(source, *args):
    done = run_python(source, *args)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def script_output(source, *args):
    """From a file, where spawned workers can find their functions."""
    Path("script.py").write_text(source)
    return output_of("import runpy; runpy.run_path('script.py', run_name='__main__')", *args)


# Named segments


def test_a_segment_outlasts_those_who_come_and_go(name):
    visit = """
        import sys, lwshm
        segment = lwshm.Segment(sys.argv[1], create=sys.argv[2] == "create")
        with segment.mutex("m"):
            segment.buffer("visits", 1)[0] += 1
        print(segment.mutex("kept").acquire(blocking=False))
    """
    with lwshm.Segment(name) as segment, segment.mutex("kept"):
        assert output_of(visit, name, "create") == ["False"]
        assert output_of(visit, name, "attach") == ["False"]
    assert output_of(visit, name, "attach") == ["True"]
    with lwshm.Segment(name, create=False) as segment:
        assert segment.buffer("visits", 1)[0] == 3


def test_a_missing_segment_is_not_created_unasked(name):
    with pytest.raises(lwshm.SegmentNotFoundError, match=name):
        lwshm.Segment(name, create=False)
    assert not exists(name)


def test_closing_ends_the_handles_and_keeps_the_segment(name):
    before = descriptors()
    with lwshm.Segment(name) as segment:
        lock, rows = segment.mutex("m"), segment.rwlocks("rows", 2)
        data = segment.buffer("data", 4)
        with lock:
            data[0] = 7
    for use in (
        lock.acquire,
        lock.release,
        lock.locked,
        lock.holders,
        rows[1].reader.acquire,
        segment.snapshot,
        lambda: segment.mutex("m"),
        lambda: segment.map_file("never", 4),
        lambda: pickle.dumps(lock),
    ):
        with pytest.raises(ValueError, match="closed"):
            use()
    segment.close()
    assert (data[0], descriptors(), exists(name)) == (7, before, True)
    segment.unlink()
    segment.unlink()
    assert not exists(name)


def test_closing_is_refused_while_a_lock_is_held_or_awaited(segment, fork):
    lock = segment.mutex("m")
    with lock, pytest.raises(lwshm.LwshmError, match="holds or awaits"):
        segment.close()
    holder = fork(hold, lock)
    holder.receive()
    waiter = threading.Thread(target=lambda: lock.acquire() and lock.release())
    waiter.start()
    wait_until(lock.waiters)
    with pytest.raises(lwshm.LwshmError, match="holds or awaits"):
        segment.close()
    holder.send()
    waiter.join()


def test_closing_one_object_leaves_another_its_holds(segment, name, fork):
    with segment.mutex("m"):
        with lwshm.Segment("/" + name) as again, pytest.raises(lwshm.DeadlockError):
            again.mutex("m").acquire()
        assert not is_free(fork, segment.mutex("m"))


def test_an_unlinked_segment_goes_on_apart_from_its_successor(segment, name, fork):
    lock = segment.mutex("m")
    old_pickle = pickle.dumps(lock)
    with lock:
        segment.unlink()
        with pytest.raises(lwshm.SegmentNotFoundError):
            pickle.loads(old_pickle)
        with lwshm.Segment(name) as successor:
            assert is_free(fork, successor.mutex("m"))
            with pytest.raises(lwshm.SegmentNotFoundError, match="made again"):
                pickle.loads(old_pickle)
        segment.unlink()
        assert exists(name)
        waiter = fork(hold, lock)
        await_queue(lock, waiter)
    assert waiter.receive() is False
    with segment.mutexes("grown afterwards", MB)[-1]:
        pass


def test_printing_with_the_standard_streams_closed_spares_the_segment(name, fork):
    def daemon(child):
        os.close(1)
        with lwshm.Segment(name), contextlib.suppress(OSError):
            os.write(1, b"a line for the log")

    fork(daemon).result()
    lwshm.Segment(name, create=False).close()


# Temporary segments


def test_a_temporary_segment_goes_with_its_last_user(fork):
    def visit(child):
        with lwshm.Segment(child.receive(), create=False):
            child.send()
            child.receive()

    visitor = fork(visit)
    with lwshm.Segment() as segment:
        visitor.send(segment.name)
        visitor.receive()
    lwshm.Segment().close()  # sweeps
    assert exists(segment.name)
    visitor.send()
    visitor.result()
    assert not exists(segment.name)


def test_a_dropped_temporary_segment_goes_with_its_last_lock():
    segment = lwshm.Segment()
    name, lock = segment.name, segment.mutex("m")
    del segment
    with lock:
        assert exists(name)
    del lock
    assert not exists(name)


def test_temporary_segments_give_their_space_back_without_a_garbage_collection(fork):
    def churn():
        gc.disable()
        for _ in range(5):
            with lwshm.Segment() as segment, segment.mutex("m"):
                pass
        del segment
        return shm_bytes_used()

    assert with_own_tmpfs(fork, churn) == 0


def test_a_temporary_segment_goes_at_exit_even_with_a_lock_held():
    (name,) = output_of("""
        import lwshm
        segment = lwshm.Segment()
        segment.mutex("m").acquire()
        print(segment.name)
    """)
    assert not exists(name)


def test_a_pickle_keeps_a_temporary_segment_until_it_is_closed(fork):
    def drop_the_original(child):
        in_flight = pickle.dumps(lwshm.Segment())
        gc.collect()
        pickle.loads(in_flight).unlink()

    fork(drop_the_original).result()
    with lwshm.Segment() as segment:
        in_flight = pickle.dumps(segment.mutex("m"))
    assert not exists(segment.name)
    with pytest.raises(lwshm.SegmentNotFoundError):
        pickle.loads(in_flight)


@pytest.mark.parametrize("method", START_METHODS)
def test_a_worker_gets_its_lock_though_the_parent_is_already_exiting(method):
    source = """
import multiprocessing.util, sys  # first, so that its exit handler runs after lwshm's
import lwshm

def work(lock):
    with lock:
        print("locked")

if __name__ == "__main__":
    segment = lwshm.Segment()
    print(segment.name, flush=True)
    context = multiprocessing.get_context(sys.argv[1])
    context.Process(target=work, args=(segment.mutex("m"),)).start()
    del segment
"""
    name, locked = script_output(source, method)
    assert (locked, exists(name)) == ("locked", False)


@pytest.mark.parametrize("method", START_METHODS)
def test_a_worker_that_is_the_last_user_removes_the_segment(method):
    source = """
import multiprocessing, os, sys
import lwshm

kept = []

def work(segment, parent):
    kept.extend([segment, lwshm.Segment()])
    parent.send(kept[1].name)
    parent.recv()

if __name__ == "__main__":
    segment = lwshm.Segment()
    context = multiprocessing.get_context(sys.argv[1])
    ours, theirs = context.Pipe()
    worker = context.Process(target=work, args=(segment, theirs))
    worker.start()
    paths = [f"/dev/shm/lwshm.{name}" for name in (segment.name, ours.recv())]
    segment.close()
    print(*map(os.path.exists, paths))
    ours.send(None)
    worker.join()
    print(*map(os.path.exists, paths))
"""
    assert script_output(source, method) == ["True", "True", "False", "False"]


def test_killed_users_of_temporary_segments_do_not_fill_dev_shm(fork):
    def victim(child):
        lwshm.Segment().mutex("m").acquire()
        child.signal(signal.SIGKILL)

    def rounds():
        lwshm.Segment("named").close()
        for _ in range(100):  # each round must end as the last did, so more would show no more
            child = fork(victim)
            assert child.reap() == -signal.SIGKILL
            child.end()
            assert len(os.listdir("/dev/shm")) == 2
        lwshm.Segment().close()
        return os.listdir("/dev/shm")

    assert with_own_tmpfs(fork, rounds) == ["lwshm.named"]


def test_a_sweep_clears_up_after_a_death_at_any_step(fork):
    def deaths():
        for _ in deaths_at_each_line(fork, lambda _: lwshm.Segment().close()):
            lwshm.Segment().close()
            assert os.listdir("/dev/shm") == []

    with_own_tmpfs(fork, deaths)


# Races and deaths


@pytest.mark.parametrize("victims", [0, 8])
def test_32_racing_creators_share_one_segment(name, fork, victims):
    start = multiprocessing.get_context("fork").Semaphore(0)

    def create(child, number):
        def die_before_finishing(frame, event, argument):
            if event == "call" and frame.f_code.co_name == ("create", "whole_pages")[number % 2]:
                child.signal(signal.SIGKILL)

        start.acquire()
        if number < victims:
            sys.settrace(die_before_finishing)
            lwshm.Segment(name)
            child.signal(signal.SIGKILL)
        with lwshm.Segment(name, max_waiters=64 + number) as segment, segment.mutex("m"):
            segment.buffer("count", 1)[0] += 1

    children = [fork(create, number) for number in range(32)]
    for _ in children:
        start.release()
    for child in children[victims:]:
        child.result()
    with lwshm.Segment(name, create=False) as segment:
        assert segment.buffer("count", 1)[0] == 32 - victims


def test_the_next_opener_finishes_for_a_creator_killed_at_any_step(name, fork):
    for _ in deaths_at_each_line(fork, lambda _: lwshm.Segment(name, max_waiters=200)):
        with contextlib.suppress(lwshm.SegmentNotFoundError):
            lwshm.Segment(name, create=False).close()
        with lwshm.Segment(name, max_waiters=8) as segment, segment.mutex("m").hold(PATIENCE):
            assert not any(segment.buffer("data", 100_000))
            segment.unlink()


def test_a_death_at_any_step_of_adding_a_name(segment, fork):
    segment.mutex("older")
    for step in deaths_at_each_line(fork, lambda step: segment.buffer(f"b{step}", 5000)):
        for name in (f"next to {step}", f"b{step}"):
            data = segment.buffer(name, 5000)
            assert not any(data)
            data[:] = b"\xff" * 5000
        assert [lock.name for lock in segment.snapshot().locks if not lock.holders] == ["older"]


def test_a_death_at_any_step_of_adding_a_region(segment, fork):
    with segment.map_file("older", 4) as older, older.mutex(0):
        for step in deaths_at_each_line(fork, lambda step: segment.map_file(f"f{step}", 64)):
            with segment.map_file(f"f{step}", 64) as region, region.mutex(0).hold(PATIENCE):
                held = {lock.name for lock in segment.snapshot().locks} - {"(catalogue)"}
                assert held == {os.path.abspath(f"{path}+0") for path in ("older", f"f{step}")}


def test_threads_that_grow_a_segment_together_all_reach_their_data(segment, fork):
    def grow(number):
        for power in range(12, 22):
            segment.buffer(f"{number} {power}", 1 << power)[-1] = number

    def race(child):
        sys.setswitchinterval(1e-6)
        threads = [threading.Thread(target=grow, args=(number,)) for number in range(1, 5)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()

    fork(race).result()
    for number in range(1, 5):
        assert {segment.buffer(f"{number} {p}", 1 << p)[-1] for p in range(12, 22)} == {number}


# Data files


@pytest.mark.parametrize("event", ["copy", "reboot"])
def test_locks_saved_while_held_and_queued_go_to_the_first_user(name, fork, event):
    def locks_in(region, **options):
        written, read = region.rwlock(4, **options), region.rwlock(8, **options)
        return [region.mutex(0, **options), written.writer, read.reader], written, read

    with lwshm.Segment(name) as segment, segment.map_file("data", 16) as region:
        held, written, read = locks_in(region)
        children = []
        for taken, awaited in zip(held, [held[0], written.reader, read.writer], strict=True):
            children.append(fork(hold, taken))
            children[-1].receive()
            children.append(fork(hold, awaited))
            await_queue(awaited, children[-1])
        shutil.copy("data", "saved")
        if event == "reboot":
            for child in children:
                child.end()
            segment.unlink()
    with lwshm.Segment(name) as segment, segment.map_file("saved") as region:
        held, written, read = locks_in(region, on_owner_death=ignore_death)
        notices = []
        for lock in (held[0], written.reader, read.writer, region.mutex(12)):
            with lock.hold(PATIENCE):
                notices.append(lock.owner_died)
        assert notices == [True, True, False, False]


def test_racing_to_map_a_file_keeps_the_largest_size_and_every_byte(segment, fork):
    start = multiprocessing.get_context("fork").Barrier(12)
    sizes = [5000 * number + 8 for number in range(1, 13)]

    def extend(child, size):
        start.wait(PATIENCE)
        region = segment.map_file("data", size)
        region.buf[size - 1] = 1
        start.wait(PATIENCE)
        with region.mutex(0):
            region.buf[4] += 1

    for child in [fork(extend, size) for size in sizes]:
        child.result()
    data = Path("data").read_bytes()
    assert (len(data), data[4]) == (max(sizes), 12)
    assert all(data[size - 1] for size in sizes)


# /dev/shm itself


@pytest.mark.parametrize("options", ["size=4k", "size=512k", "nr_inodes=1"])
def test_a_dev_shm_without_room_refuses_and_stays_empty(fork, options):
    def attempt():
        for name in ("named", None):
            with pytest.raises(OSError, match="no room in /dev/shm") as caught:
                lwshm.Segment(name)
            assert caught.value.errno == errno.ENOSPC
        return os.listdir("/dev/shm")

    assert with_own_tmpfs(fork, attempt, options) == []


def test_a_full_dev_shm_is_an_error_and_never_a_sigbus(fork):
    def attempt():
        segment = lwshm.Segment("early")
        data, rows = segment.buffer("data", MB), segment.mutexes("rows", MB)
        with shm_filled():
            for grow in (
                lambda: lwshm.Segment("late"),
                lambda: segment.buffer("more", 8192),
                lambda: segment.map_file("/dev/shm/file", 8192),
            ):
                with pytest.raises(OSError, match="no room") as caught:
                    grow()
                assert caught.value.errno == errno.ENOSPC
            data[:] = b"\xff" * MB
            for index in range(0, MB, 1024):
                with rows[index]:
                    pass
            assert os.listdir("/dev/shm") == ["lwshm.early"]
        assert not any(segment.buffer("more", 16384))

    with_own_tmpfs(fork, attempt, "size=8m")


def test_importing_touches_no_shared_memory(fork):
    def attempt():
        abandoned = "lwshm.tmp-" + "0" * 32
        Path("/dev/shm", abandoned).touch()
        before = os.stat("/dev/shm").st_mtime_ns
        source = "import lwshm; print('/dev/shm' in open('/proc/self/maps').read())"
        assert output_of(source) == ["False"]
        assert (os.listdir("/dev/shm"), os.stat("/dev/shm").st_mtime_ns) == ([abandoned], before)

    with_own_tmpfs(fork, attempt)


def test_running_out_of_descriptors_leaves_no_half_made_segment(name, fork):
    def attempt(child):
        resource.setrlimit(resource.RLIMIT_NOFILE, (descriptors() + 20,) * 2)
        spare = []
        with contextlib.suppress(OSError):
            while True:
                spare.append(os.dup(0))
        for _ in range(2):
            with pytest.raises(OSError, match="Too many open files"):
                lwshm.Segment(name)
            assert not exists(name)
            os.close(spare.pop())

    fork(attempt).result()


# What the name may hold


def with_header_field(image, index, value):
    header = struct.Struct(layout.HEADER_STRUCT)
    fields = list(header.unpack_from(image))
    fields[index] = value
    fields[-1] = zlib.crc32(header.pack(*fields)[8:-4])
    return header.pack(*fields) + image[header.size :]


@pytest.mark.parametrize("create", [True, False])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda image: b"someone else's data", "not an lwshm segment"),
        (lambda image: bytes(len(image)), "not an lwshm segment"),
        (lambda image: image[:3], "not an lwshm segment"),
        (lambda image: image[:20], "cut off"),
        (lambda image: image[:5000], "cut off"),
        (lambda image: image[:-8192], "cut off"),
        (lambda image: image[:13] + b"\x7f" + image[14:], "damaged header"),
        (lambda image: with_header_field(image, 1, layout.FORMAT + 1), "Upgrade lwshm"),
        (lambda image: with_header_field(image, 1, 0), "damaged header"),
        (lambda image: with_header_field(image, 4, 2), "flags 0x2.*Upgrade lwshm"),
        (lambda image: with_header_field(image, 5, b"musl x86_64"), "another libc.*musl"),
    ],
)
def test_an_unusable_file_is_refused_by_name_and_left_alone(name, spoil, cause, create):
    with lwshm.Segment(name, max_waiters=8) as segment:
        segment.buffer("data", 20_000)
    path = Path(shm_path(name))
    spoilt = spoil(path.read_bytes())
    path.write_bytes(spoilt)
    before = descriptors()
    with pytest.raises(lwshm.SegmentFormatError, match=f"{name}.*{cause}"):
        lwshm.Segment(name, create=create, mode=0o666)
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (spoilt, 0o600)
    assert descriptors() == before


def test_an_empty_file_is_finished(name):
    Path(shm_path(name)).touch()
    with pytest.raises(lwshm.SegmentNotFoundError):
        lwshm.Segment(name, create=False)
    assert exists(name)
    with lwshm.Segment(name) as segment, segment.mutex("m"):
        assert segment.mutex("m").locked()


def test_a_file_that_its_owner_has_locked_is_refused_and_not_awaited(name, fork):
    def open_it(child):
        with pytest.raises(lwshm.SegmentFormatError, match=f"{name}.*locked by"):
            lwshm.Segment(name)

    with open(shm_path(name), "wb") as foreign:
        fcntl.lockf(foreign, fcntl.LOCK_EX)
        fork(open_it).result()
    assert os.path.getsize(shm_path(name)) == 0


@pytest.mark.parametrize("plant", [os.mkfifo, os.mkdir, lambda path: os.symlink("target", path)])
def test_a_name_that_is_no_regular_file_is_refused(name, plant):
    plant(shm_path(name))
    try:
        with pytest.raises(lwshm.SegmentFormatError, match=f"{name}.*not a regular file"):
            lwshm.Segment(name)
    finally:
        (os.rmdir if plant is os.mkdir else os.unlink)(shm_path(name))
