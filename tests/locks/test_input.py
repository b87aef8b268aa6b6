"""Bad arguments get an error that names the cause, and change nothing."""

import errno
import fcntl
import math
import mmap
import os
from pathlib import Path

import numpy
import pytest

import lwshm

from helpers.processes import shm_path
from helpers.storage import descriptors, is_free

DATA = bytes(range(256)) * 16


@pytest.fixture
def data_file():
    path = Path("data")
    path.write_bytes(DATA)
    with path.open("r+b") as file:
        yield file
    assert path.read_bytes() == DATA


@pytest.fixture
def unchanged(segment):
    """Call it to check that the segment has gained no name and no byte."""

    def state():
        return segment.snapshot(), os.path.getsize(shm_path(segment.name))

    before = state()
    return lambda: state() == before


def records(dtype):
    return numpy.memmap("data", dtype, "r+", shape=10)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda file: bytearray(64), "private"),
        (lambda file: numpy.zeros(1 << 20, "u4"), "private"),
        (lambda file: mmap.mmap(-1, 64, mmap.MAP_PRIVATE), "private"),
        (lambda file: mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY), "copy-on-write"),
        (lambda file: numpy.memmap("data", mode="c"), "copy-on-write"),
        (lambda file: numpy.memmap("data").copy(), "private"),
        (lambda file: bytes(64), "read-only"),
        (lambda file: mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), "read-only"),
        (lambda file: numpy.memmap("data", mode="r"), "read-only"),
        (lambda file: numpy.memmap("data")[:0], "empty"),
        (lambda file: numpy.memmap("data", "u4")[::-1], "positive stride"),
        (lambda file: numpy.memmap("data", "u4", shape=(8, 8))[:, :4], "contiguous"),
    ],
)
def test_memory_that_cannot_hold_a_lock_is_refused(segment, data_file, unchanged, make, cause):
    buffer = make(data_file)
    with pytest.raises(ValueError, match=cause) as caught:
        segment.region(buffer)
    if isinstance(buffer, mmap.mmap):
        buffer.close()  # though the traceback is still there
    assert caught.traceback
    assert unchanged()


@pytest.mark.parametrize("thing", [None, "data", 4096, [0, 0, 0, 0]])
def test_a_region_needs_a_buffer(segment, thing):
    with pytest.raises(TypeError, match=f"needs a buffer.*{type(thing).__name__}"):
        segment.region(thing)


def test_a_mapping_that_runs_past_the_end_of_its_file_is_refused(segment, data_file):
    data_file.truncate(2 * len(DATA))
    with mmap.mmap(data_file.fileno(), 0) as memory:
        data_file.truncate(len(DATA))
        with pytest.raises(ValueError, match="shorter"):
            segment.region(memory)


@pytest.mark.parametrize("kind", ["mutex", "rwlock"])
@pytest.mark.parametrize(
    ("offset", "error", "cause"),
    [
        (2, ValueError, "misaligned"),
        (-4, ValueError, "offset must be from 0 to 4,092"),
        (4096, ValueError, "offset must be from 0 to 4,092"),
        (1 << 64, ValueError, "offset must be from"),
        (4.0, TypeError, "offset must be an integer"),
        (None, TypeError, "offset must be an integer"),
    ],
)
def test_a_bad_offset(segment, data_file, kind, offset, error, cause):
    with pytest.raises(error, match=cause):
        getattr(segment.map_file("data"), kind)(offset)


@pytest.mark.parametrize("kind", ["mutexes", "rwlocks"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"stride": 2}, "below the lock's size"),
        ({"stride": 0}, "below the lock's size"),
        ({"stride": -4}, "below the lock's size"),
        ({"stride": 6}, "stride 6 is misaligned"),
        ({"stride": 1 << 64}, "stride must be from"),
        ({"offset": 1}, "offset 1 is misaligned"),
        ({"count": -1}, "count must be from 1 to 1,024"),
        ({"count": 1025}, "count must be from 1 to 1,024"),
        ({"count": 64, "offset": 64, "stride": 64}, "count must be from 1 to 63"),
        ({"count": 10**5000}, "count must be from"),
    ],
)
def test_a_bad_run_of_locks(segment, data_file, kind, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        getattr(segment.map_file("data"), kind)(**arguments)


@pytest.mark.parametrize(
    ("make", "arguments", "cause"),
    [
        (lambda: records([("lock", "u4"), ("flag", "u1")])["lock"], {}, "align=True"),
        (lambda: records([("flag", "u1"), ("lock", "u4")])["lock"], {}, "misaligned"),
        (lambda: records([("lock", "u2"), ("data", "u2")])["lock"], {}, "within the buffer's"),
        (lambda: records("u4,u4")["f0"], {"offset": 4}, "within the buffer's"),
        (lambda: records("u4,u4")["f0"], {"stride": 4}, "within the buffer's"),
        (lambda: records("u1")[:3], {}, "no room"),
    ],
)
def test_locks_never_spill_into_other_fields(segment, data_file, make, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        segment.region(make()).mutexes(**arguments)


@pytest.mark.parametrize(
    ("size", "error", "cause"),
    [
        (0, ValueError, "size must be from"),
        (-1, ValueError, "size must be from"),
        (1 << 63, ValueError, "size must be from"),
        (1e6, TypeError, "size must be an integer"),
        ((1 << 44) - 1, OSError, "no room"),
    ],
)
def test_a_bad_size_neither_creates_nor_extends_a_file(segment, data_file, size, error, cause):
    for path in ("data", "new"):
        with pytest.raises(error, match=cause):
            segment.map_file(path, size)
    assert os.listdir() == ["data"]


def test_paths_that_cannot_be_mapped(segment):
    os.mkfifo("fifo")
    Path("empty").touch()
    before = descriptors()
    for path, error, cause in [
        ("fifo", ValueError, "not a regular file"),
        ("empty", ValueError, "pass a size"),
        (".", IsADirectoryError, "directory"),
        ("a\0b", ValueError, "null"),
        (3, TypeError, "int"),
    ]:
        with pytest.raises(error, match=cause):
            segment.map_file(path)
    assert descriptors() == before


def test_a_file_under_an_endless_fcntl_lock_is_refused(segment, data_file, fork):
    def map_it(child):
        with pytest.raises(ValueError, match="fcntl lock"):
            segment.map_file("data", 2 * len(DATA))

    fcntl.lockf(data_file, fcntl.LOCK_EX)
    fork(map_it).result()


@pytest.mark.parametrize(
    "pattern", ["{}\0", "{}/x", "//{}", "../{}", "{} ", "{}\n", "{}é", "{}\udc80", "", "/"]
)
def test_a_bad_segment_name(name, pattern):
    with pytest.raises(ValueError, match="letters, digits") as caught:
        lwshm.Segment(pattern.format(name))
    assert str(caught.value).isprintable()
    assert not [entry for entry in os.listdir("/dev/shm") if name in entry]


def test_a_huge_name_gets_a_short_refusal(segment, unchanged):
    for make in (lwshm.Segment, segment.mutex):
        with pytest.raises(ValueError, match=r"200 letters|255 bytes") as caught:
            make("x" * 10_000_000)
        assert len(str(caught.value)) < 200
    assert unchanged()


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"max_waiters": 0}, ValueError),
        ({"max_waiters": 1 << 16}, ValueError),
        ({"max_waiters": 8.0}, TypeError),
        ({"mode": 0o400}, ValueError),
        ({"mode": 660}, ValueError),
        ({"mode": "600"}, TypeError),
    ],
)
def test_a_bad_segment_option(name, arguments, error):
    with pytest.raises(error, match=next(iter(arguments))):
        lwshm.Segment(name, **arguments)
    assert not os.path.lexists(shm_path(name))


def test_names_are_text(segment):
    for make in (lwshm.Segment, segment.mutex):
        with pytest.raises(TypeError, match="must be str, not bytes"):
            make(b"name")
    with pytest.raises(ValueError, match="needs the name"):
        lwshm.Segment(create=False)


def test_any_text_up_to_255_bytes_names_a_lock_of_its_own(segment):
    names = ["", "a", "a\0", "a/b", "\x1b[2J", "[bold]'\"", "\udc80", "x" * 255, "é" * 127]
    for name in names:
        segment.mutex(name)
    assert [lock.name for lock in segment.snapshot().locks] == names
    with pytest.raises(ValueError, match="255 bytes"):
        segment.mutex("é" * 128)


@pytest.mark.parametrize("method", ["mutexes", "rwlocks", "buffer"])
@pytest.mark.parametrize(
    ("count", "error"),
    [(-1, ValueError), (0, ValueError), (10**30, ValueError), (2.5, TypeError), (True, TypeError)],
)
def test_a_bad_count(segment, unchanged, method, count, error):
    with pytest.raises(error, match=r"(count|nbytes) must be"):
        getattr(segment, method)("rows", count)
    assert unchanged()


def test_a_count_beyond_the_memory_is_refused_without_using_up_the_name(segment, unchanged):
    with pytest.raises(OSError, match="no room") as caught:
        segment.mutexes("rows", 10**12)
    assert caught.value.errno == errno.ENOSPC
    with pytest.raises(lwshm.LimitError, match="16 TiB"):
        segment.buffer("rows", (1 << 44) - 1)
    assert unchanged()
    assert len(segment.mutexes("rows", 10)) == 10


@pytest.mark.parametrize("max_waiters", [127])
def test_a_name_keeps_its_kind_size_and_count(segment):
    shapes = {
        "a mutex": segment.mutex,
        "a 2-byte mutex": lambda name: segment.mutex(name, size=2),
        "a 1-byte mutex": lambda name: segment.mutex(name, size=1),
        "a 1-byte mutex array of 2": lambda name: segment.mutexes(name, 2, size=1),
        "a rwlock": segment.rwlock,
        "a condition": segment.condition,
        "a semaphore": segment.semaphore,
        "a monitor": segment.monitor,
        "a mutex array of 1": lambda name: segment.mutexes(name, 1),
        "a mutex array of 2": lambda name: segment.mutexes(name, 2),
        "a rwlock array of 2": lambda name: segment.rwlocks(name, 2),
        "a buffer of 4 bytes": lambda name: segment.buffer(name, 4),
        "a buffer of 8 bytes": lambda name: segment.buffer(name, 8),
    }
    for first, make in shapes.items():
        make(first)
        for second in shapes.keys() - {first}:
            with pytest.raises(ValueError, match=f"is {first}, not {second};"):
                shapes[second](first)
        make(first)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"patience": math.nan}, ValueError),
        ({"patience": -1}, ValueError),
        ({"patience": "1"}, TypeError),
        ({"on_owner_death": 1}, TypeError),
        ({"colour": "red"}, TypeError),
        ({"size": 3}, ValueError),
        ({"size": 0}, ValueError),
        ({"size": 8}, ValueError),
        ({"size": 2.0}, TypeError),
        ({"spin": -1}, ValueError),
        ({"spin": math.nan}, ValueError),
        ({"spin": "1"}, TypeError),
        ({"policy": "random"}, ValueError),
        ({"policy": None}, TypeError),
        ({"recursive": "no"}, TypeError),
        ({"handoff": None}, TypeError),
    ],
)
def test_a_bad_lock_option_does_not_use_up_the_name(segment, unchanged, options, error):
    with pytest.raises(error, match=next(iter(options))):
        segment.mutex("m", **options)
    assert unchanged()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("mutex", {"read_bias": True}),
        ("rwlock", {"size": 2}),
        ("rwlock", {"recursive": True}),
        ("rwlock", {"policy": "lifo"}),
        ("rwlock", {"handoff": False}),
        ("monitor", {"size": 2}),
        ("semaphore", {"on_owner_death": print}),
    ],
)
def test_another_kinds_option_is_refused(segment, data_file, unchanged, kind, options):
    refusal = f"a {kind} has no option '{next(iter(options))}'"
    with pytest.raises(TypeError, match=refusal):
        getattr(segment, kind)("m", **options)
    assert unchanged()
    with pytest.raises(TypeError, match=refusal):
        getattr(segment.map_file("data"), kind)(0, **options)


@pytest.mark.parametrize("kind", ["semaphore", "monitor"])
@pytest.mark.parametrize("offset", [4, len(DATA)])
def test_an_8_byte_lock_needs_8_aligned_bytes(segment, data_file, kind, offset):
    with pytest.raises(ValueError, match=r"offset|align"):
        getattr(segment.map_file("data"), kind)(offset)


@pytest.mark.parametrize(
    ("timeout", "error"),
    [(math.nan, ValueError), (-2, ValueError), (1e300, ValueError), ("1", TypeError)],
)
def test_a_bad_timeout_takes_no_lock(segment, fork, timeout, error):
    rows = segment.mutexes("rows", 1)
    for attempt in (rows[0].acquire, rows[0].hold, lambda timeout: rows.hold(0, timeout=timeout)):
        with pytest.raises(error, match="timeout"):
            attempt(timeout=timeout)
    assert is_free(fork, rows[0])


@pytest.mark.parametrize("index", [4, -5, 1 << 63, -(1 << 70)])
def test_an_index_outside_the_array_takes_no_lock(segment, index):
    rows = segment.mutexes("rows", 4)
    for attempt in (rows.__getitem__, lambda index: rows.hold(0, index)):
        with pytest.raises(IndexError, match="outside an array of 4"):
            attempt(index)
    assert not rows[0].locked()
