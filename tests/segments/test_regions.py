"""Locks in the user's own memory."""

import contextlib
import copy
import ctypes
import gc
import mmap
import os
import pickle
import sys
import threading
from multiprocessing.shared_memory import SharedMemory
from multiprocessing.sharedctypes import RawArray
from pathlib import Path

import numpy
import pytest

import lwshm

from helpers import IS_FREE_THREADED
from helpers.processes import PATIENCE, await_queue, hold, in_thread, run_python
from helpers.storage import by_build, descriptors, ignore_death, is_free

SIZE = 4 * mmap.PAGESIZE
RECORD = numpy.dtype([("balance", "i8"), ("lock", "u4"), ("flags", "u4")])
NAMED = ["map_file", "mmap", "memmap", "shared_memory", "segment_buffer"]
NAMELESS = ["anonymous", "raw_array", "memfd", "unlinked"]


def mapped(path="data", offset=0):
    with open(path, "a+b") as file:
        file.truncate(SIZE)
        return mmap.mmap(file.fileno(), SIZE - offset, offset=offset)


@contextlib.contextmanager
def shared_memory():
    memory = SharedMemory(create=True, size=SIZE)
    try:
        yield memory
    finally:
        memory.unlink()
        memory.close()


@pytest.fixture
def region(request, segment):
    with contextlib.ExitStack() as stack:
        match request.param:
            case "map_file":
                yield stack.enter_context(segment.map_file("data", SIZE))
                return
            case "mmap":
                buffer = mapped()
            case "memmap":
                buffer = numpy.memmap("data", "u1", "w+", offset=100, shape=SIZE)
            case "shared_memory":
                buffer = stack.enter_context(shared_memory()).buf
            case "segment_buffer":
                buffer = segment.buffer("data", SIZE)
            case "anonymous":
                buffer = mmap.mmap(-1, SIZE)
            case "raw_array":
                buffer = RawArray("B", SIZE)
            case "memfd":
                with open(ctypes.CDLL(None).memfd_create(b"data", 0), "r+b") as file:
                    file.truncate(SIZE)
                    buffer = mmap.mmap(file.fileno(), SIZE)
            case "unlinked":
                buffer = mapped()
                os.unlink("data")
        yield stack.enter_context(segment.region(buffer))


@pytest.fixture
def other_segment():
    with lwshm.Segment() as other:
        yield other


def region_number(region):
    return region._number


@pytest.mark.parametrize("region", NAMED + NAMELESS, indirect=True)
def test_a_lock_in_any_shared_memory_excludes_queues_and_recovers(region, fork):
    rows = region.mutexes(stride=64, on_owner_death=ignore_death)
    assert (len(region.buf), len(rows)) == (SIZE, SIZE // 64)
    holder = fork(hold, rows[3])
    holder.receive()
    assert not region.mutex(3 * 64).acquire(blocking=False)
    assert is_free(fork, rows[4])
    waiter = fork(hold, rows[3])
    await_queue(rows[3], waiter)
    holder.kill()
    assert waiter.receive() is True
    waiter.send()
    waiter.result()
    assert not any(region.buf)


@pytest.mark.parametrize("region", NAMED, indirect=True)
def test_pickles_reach_the_same_locks_from_another_interpreter(region):
    rows, table = region.mutexes(4, 64, 8), region.rwlock(SIZE - 4)
    Path("pickle").write_bytes(pickle.dumps((region, rows, rows[2], table, table.reader)))
    source = """
        import os, pickle
        with open("pickle", "rb") as file:
            os.chdir("/")
            region, rows, row, table, reader = pickle.load(file)
        region.buf[1] = 9
        for lock in (region.mutex(80), rows[2], row, table.writer, reader, rows[1]):
            print(int(lock.acquire(blocking=False)), end="")
    """
    with rows[2], table.reader:
        done = run_python(source)
    assert (done.stdout, done.stderr, region.buf[1]) == ("000011", "", 9)


@pytest.mark.parametrize("region", NAMELESS, indirect=True)
def test_memory_without_a_name_refuses_to_pickle(region):
    for thing in (region, region.mutex(0), region.rwlock(4).reader, region.mutexes()):
        with pytest.raises(TypeError, match="no name"):
            pickle.dumps(thing)


def test_an_option_that_cannot_be_pickled_is_not_dropped(segment):
    lock = segment.map_file("data", 4).mutex(0, on_owner_death=lambda lock: None)
    with pytest.raises((pickle.PicklingError, AttributeError), match=r"lambda|local"):
        pickle.dumps(lock)


def test_a_copy_is_the_same_lock(segment):
    lock = segment.map_file("data", 4).mutex(0)
    with lock:
        assert copy.copy(lock).locked()
        assert copy.deepcopy(lock).locked()


def test_a_pickle_follows_a_rename_and_refuses_a_replaced_or_shortened_file(segment):
    region = segment.map_file("data", SIZE)
    os.rename("data", "odd \n name")
    pickled = pickle.dumps(region)
    with region.mutex(0):
        assert pickle.loads(pickled).mutex(0).locked()
    os.truncate("odd \n name", 8)
    with pytest.raises(ValueError, match="shorter"):
        pickle.loads(pickled)
    Path("new").write_bytes(bytes(SIZE))
    os.replace("new", "odd \n name")
    with pytest.raises(FileNotFoundError, match="replaced"):
        pickle.loads(pickled)


def test_map_file_creates_and_extends_but_never_shortens(segment, fork):
    with pytest.raises(FileNotFoundError):
        segment.map_file("data")
    first = segment.map_file(Path("data"), 8)
    first.buf[4:] = b"kept"
    with first.mutex(0):
        longer = segment.map_file(b"data", SIZE)
        assert not is_free(fork, longer.mutex(0))
    assert len(segment.map_file("data", 4).buf) == len(segment.map_file("data").buf) == SIZE
    assert Path("data").read_bytes() == b"\0\0\0\0kept".ljust(SIZE, b"\0")


def test_a_record_field_gives_one_lock_per_row(segment, fork):
    records = numpy.memmap("data", RECORD, "w+", shape=100)
    records["balance"], records["flags"] = -1, 7
    before = records.tobytes()
    rows = segment.region(records["lock"]).mutexes()
    assert len(rows) == 100
    with rows[numpy.int64(99)]:
        assert list(records["lock"].nonzero()[0]) == [99]
        for same in (
            segment.region(records).mutexes(offset=8)[99],
            segment.region(records["lock"][1::2]).mutexes()[49],
            segment.region(records["lock"][99:]).mutexes()[0],
            segment.map_file("data").mutex(99 * 16 + 8),
            pickle.loads(pickle.dumps(rows))[99],
        ):
            assert [holder.pid for holder in same.holders()] == [os.getpid()]
            assert not is_free(fork, same)
    assert records.tobytes() == before


def test_one_file_at_any_offset_address_or_path_has_the_same_locks(segment, name, fork):
    def hold_through_another_mapping(child):
        child.receive()
        with lwshm.Segment(name) as own:
            hold(child, own.region(mapped("link", 2 * mmap.PAGESIZE)).mutex(8))

    holder = fork(hold_through_another_mapping)  # before this process has the file
    whole = segment.region(mapped())
    os.link("data", "link")
    holder.send()
    holder.receive()
    lock = whole.mutex(2 * mmap.PAGESIZE + 8)
    sliced = segment.region(memoryview(mapped(offset=mmap.PAGESIZE))[mmap.PAGESIZE + 4 :]).mutex(4)
    for same in (lock, sliced):
        assert not same.acquire(timeout=0.01)
        assert [party.pid for party in same.holders()] == [holder.pid]
    holder.send()
    holder.result()
    lock.acquire()
    with pytest.raises(lwshm.DeadlockError):
        sliced.acquire()
    sliced.release()
    assert not lock.locked()


@pytest.mark.parametrize(
    "wrap", [lambda memory: memory, lambda memory: numpy.ndarray(8, RECORD, memory)["lock"]]
)
def test_a_region_pins_its_buffer_until_it_is_closed(segment, wrap):
    memory = mapped()
    region = segment.region(wrap(memory))
    lock = region.mutex(0)
    with pytest.raises(BufferError):
        memory.close()
    with lock, pytest.raises(lwshm.LwshmError, match="holds or awaits"):
        region.close()
    region.close()
    memory.close()
    for use in (lock.acquire, lock.locked, lambda: region.buf, region.mutexes):
        with pytest.raises(ValueError, match="closed"):
            use()


def test_shared_memory_cannot_be_unmapped_beneath_a_numpy_region(segment):
    with shared_memory() as memory:
        region = segment.region(numpy.ndarray(8, "u4", memory.buf))
        with region, pytest.raises(BufferError):
            memory.close()


def test_closing_a_segment_closes_all_its_regions_or_none(segment):
    memory = mapped()
    idle, busy = segment.region(memory), segment.map_file("busy", 8)
    with busy.mutex(0), pytest.raises(lwshm.LwshmError, match="holds or awaits"):
        segment.close()
    with idle.mutex(0):
        data = busy.buf[4:]
    segment.close()
    memory.close()
    data[:] = b"live"
    assert Path("busy").read_bytes() == b"\0\0\0\0live"


def test_regions_keep_no_descriptor_and_leave_no_mapping(segment):
    before = descriptors()
    with segment.map_file("data", SIZE) as region, region.mutex(0):
        assert descriptors() == before
    assert os.path.abspath("data") not in Path("/proc/self/maps").read_text()


@pytest.mark.parametrize("region", NAMED + NAMELESS, indirect=True)
def test_memory_in_use_is_refused_to_a_second_segment(region, name, other_segment):
    with pytest.raises(ValueError, match=f"in use through segment '{name}'"):
        other_segment.region(region.buf)


@pytest.mark.parametrize("named", [True, False])
def test_a_file_in_use_elsewhere_is_refused_until_its_user_is_gone(
    segment, name, other_segment, fork, named
):
    holder = fork(lambda child: hold(child, segment.map_file("data", 8).mutex(0)))
    holder.receive()
    if not named:
        segment.unlink()
    with pytest.raises(ValueError, match=name if named else "another segment"):
        other_segment.map_file("data", SIZE)
    assert os.path.getsize("data") == 8
    holder.kill()
    lock = other_segment.map_file("data").mutex(0, on_owner_death=ignore_death)
    with lock.hold(PATIENCE):
        assert lock.owner_died


def test_a_closed_file_can_move_to_another_segment(segment, other_segment):
    with segment.map_file("data", 8), pytest.raises(ValueError, match="in use"):
        other_segment.map_file("data")
    with other_segment.map_file("data"), pytest.raises(ValueError, match=other_segment.name):
        segment.map_file("data")


def test_region_numbers_are_reused_but_never_while_in_use(segment):
    kept = segment.map_file("kept", 4)
    numbers = set()
    for count in range(50):
        with segment.map_file(f"file{count}", 4) as region:
            numbers.add(region_number(region))
    assert len(numbers) == 1
    assert region_number(kept) not in numbers


def test_a_reused_number_carries_nothing_over_from_a_dead_holder(segment, fork):
    def hold_in_first_file(child):
        region = segment.map_file("first", 4)
        child.send(region_number(region))
        hold(child, region.mutex(0))

    holder = fork(hold_in_first_file)
    number = holder.receive()
    holder.receive()
    holder.kill()
    second = segment.map_file("second", 4)
    assert region_number(second) == number
    lock = second.mutex(0)
    with lock:
        assert not lock.owner_died
        assert not is_free(fork, lock)
        orphan = segment.map_file("first").mutex(0, on_owner_death=ignore_death)
        with orphan.hold(PATIENCE):
            assert orphan.owner_died


def test_a_hold_outlives_its_dropped_region_and_segment(segment, name, fork):
    def drop_everything(child):
        segment.close()
        lwshm.Segment(name).map_file("data", 4).mutex(0).acquire()
        lwshm.Segment(name).mutex("m").acquire()
        gc.collect()
        child.send()
        child.receive()
        lwshm.Segment(name).map_file("data").mutex(0).release()
        lwshm.Segment(name).mutex("m").release()

    holder = fork(drop_everything)
    holder.receive()
    decoy = segment.map_file("decoy", 4)  # would take the number, had it been let go
    locks = [segment.map_file("data").mutex(0), segment.mutex("m")]
    assert decoy.mutex(0).holders() == []
    for lock in locks:
        assert not lock.acquire(blocking=False)
    holder.send()
    holder.result()
    for lock in locks:
        with lock.hold(PATIENCE):
            assert not lock.owner_died


@pytest.mark.parametrize("closed", ["region", "segment"])
def test_a_refused_close_disturbs_no_other_thread(fork, name, closed):
    def run(_):
        sys.setswitchinterval(1e-5)
        segment = lwshm.Segment(name)
        region, other = segment.map_file("data", size=4000), segment.map_file("other", size=4)
        locks, has_ended = region.mutexes(), threading.Event()

        def use():
            while not has_ended.is_set():
                with locks[0], other.mutex(0):
                    pass

        with locks[1]:
            using = in_thread(use)
            for _ in range(300 if IS_FREE_THREADED else by_build(20_000, 300)):
                with pytest.raises(RuntimeError, match="cannot close"):
                    (region if closed == "region" else segment).close()
            has_ended.set()
            using.result(PATIENCE)
        segment.close()
        with pytest.raises(ValueError, match="is closed"):
            locks[0].acquire()

    fork(run).result()
