"""Under `ulimit -v`, a call works, or it names the cause and changes nothing."""

import contextlib
import errno
import os
import pickle
import resource

import psutil
import pytest

import lwshm

from helpers.processes import PATIENCE, finish, hold
from helpers.storage import MB, is_free, with_own_tmpfs

SEGMENT = "/dev/shm/lwshm.s"


def leave_room(size):
    _, hard = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + size, hard))


@contextlib.contextmanager
def refused():
    with pytest.raises(lwshm.LimitError, match="ulimit -v") as error:
        yield
    assert error.value.errno == errno.ENOMEM


def isolated(fork, function):
    with_own_tmpfs(fork, function, "size=400m")


def test_a_buffer_that_fits_once_is_made_and_can_be_opened_again(fork):
    def use(child):
        segment = lwshm.Segment("s")
        segment.buffer("big", 105 * MB)[-1] += 1
        for number in range(2000):
            segment.mutex(str(number))
        return segment.buffer("big", 105 * MB)[-1]

    def check():
        leave_room(200 * MB)
        assert [fork(use).result() for _ in range(2)] == [1, 2]

    isolated(fork, check)


@pytest.mark.parametrize(
    "make",
    [
        lambda segment: segment.buffer("big", 200 * MB),
        lambda segment: segment.mutexes("big", 50 * MB),
        lambda segment: segment.hash_table("big", MB, 100, 50),
        lambda segment: segment.linked_list("big", MB, 200),
    ],
)
def test_growth_that_cannot_be_mapped_changes_nothing(fork, make):
    def check():
        segment = lwshm.Segment("s")
        size = os.path.getsize(SEGMENT)
        leave_room(100 * MB)
        with refused():
            make(segment)
        assert os.path.getsize(SEGMENT) == size
        assert len(segment.buffer("big", 60 * MB)) == 60 * MB

    isolated(fork, check)


def test_growth_that_finds_no_disk_keeps_no_addresses(fork):
    def check():
        segment = lwshm.Segment("s")
        leave_room(100 * MB)
        with pytest.raises(OSError, match="no room") as kept:
            segment.buffer("big", 45 * MB)
        assert len(bytearray(50 * MB)) and kept.value.errno == errno.ENOSPC

    with_own_tmpfs(fork, check, "size=8m")


@pytest.mark.parametrize("opens", ["before", "after"])
def test_a_process_keeps_what_it_can_reach_of_a_segment_that_outgrew_it(fork, opens):
    def limited(child):
        leave_room(100 * MB)
        segment = lwshm.Segment("s") if opens == "before" else None
        child.send()
        child.receive()
        segment = segment or lwshm.Segment("s")
        assert len(segment.buffer("near", 10 * MB)) == 10 * MB
        for reach in (
            lambda: segment.buffer("far", 200 * MB),
            lambda: segment.mutex("new"),
            segment.snapshot,
        ):
            with refused():
                reach()
        hold(child, segment.mutex("early"))

    def check():
        child = fork(limited)
        child.receive()
        segment = lwshm.Segment("s")
        lock = segment.mutex("early")
        segment.buffer("near", 10 * MB)
        segment.buffer("far", 200 * MB)
        child.send()
        child.receive()
        assert not is_free(fork, lock)
        with segment.mutex("new"):
            finish(child)

    isolated(fork, check)


def test_a_holder_whose_tags_are_out_of_reach_keeps_its_lock(fork):
    def limited(child):
        leave_room(100 * MB)
        child.receive()
        lock = lwshm.Segment("s").mutexes("rows", 20)[-1]
        for attempt in ({"blocking": False}, {"timeout": PATIENCE}):
            with refused():
                lock.acquire(**attempt)
        child.send()
        child.receive()

    def check():
        child = fork(limited)
        segment = lwshm.Segment("s")
        rows = segment.mutexes("rows", 20)
        segment.buffer("far", 200 * MB)
        with rows.hold(*range(20)):
            child.send()
            child.receive()
            assert rows[-1].waiters() == []
        assert is_free(fork, rows[-1])
        finish(child)

    isolated(fork, check)


def test_a_file_that_cannot_be_mapped_is_neither_made_nor_extended(fork):
    def check():
        os.chdir("/dev/shm")
        segment = lwshm.Segment("s")
        segment.map_file("small", 8).close()
        with segment.map_file("large", 200 * MB) as region:
            pickled = pickle.dumps(region)
        leave_room(100 * MB)
        for attempt in (
            lambda: segment.map_file("new", 150 * MB),
            lambda: segment.map_file("small", 150 * MB),
            lambda: segment.map_file("large"),
            lambda: pickle.loads(pickled),
        ):
            with refused():
                attempt()
        assert not os.path.exists("new") and os.path.getsize("small") == 8
        assert len(segment.map_file("small", 80 * MB).buf) == 80 * MB

    isolated(fork, check)


def test_a_limit_on_the_size_of_files_is_named(fork):
    def check():
        segment = lwshm.Segment("s")
        size = os.path.getsize(SEGMENT)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10 * MB, 10 * MB))
        with pytest.raises(OSError, match="ulimit -f"):
            segment.buffer("big", 20 * MB)
        assert os.path.getsize(SEGMENT) == size

    isolated(fork, check)
