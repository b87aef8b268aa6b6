"""Extending a file where there is no fallocate(2), so that the C library writes zeros instead."""

import ctypes
import mmap
import os

import pytest

import lwshm
from lwshm._system import libc
from lwshm._system.unpatched import posix

from helpers.processes import finish
from helpers.storage import share_whole_file, with_own_tmpfs

SIZE = 4 * mmap.PAGESIZE


def on_ramfs(fork, function, at="ram"):
    def mounted():
        assert not ctypes.CDLL(None).mount(b"ram", at.encode(), b"ramfs", ctypes.c_ulong(0), None)
        function()

    os.makedirs(at, exist_ok=True)
    with_own_tmpfs(fork, mounted)


def extend_slowly(child, segment):
    """Pauses where the C library has seen the file's length, and has yet to write."""

    def write_zeros(descriptor, start, length):
        child.send()
        child.receive()
        os.pwrite(descriptor, bytes(length), start)

    posix.posix_fallocate = write_zeros
    segment.map_file("ram/data", SIZE).close()


def store_last_byte(child, segment):
    """Sends when it first waits."""

    def report(_):
        libc.sleep = sleep
        child.send()

    sleep, libc.sleep = libc.sleep, report
    segment.map_file("ram/data", SIZE).buf[-1] = 7


@pytest.mark.parametrize("fate", [finish, lambda child: child.kill()], ids=["goes on", "is killed"])
def test_a_slow_extenders_zeros_never_land_on_data(segment, fork, fate):
    def check():
        slow = fork(extend_slowly, segment)
        slow.receive()
        quick = fork(store_last_byte, segment)
        quick.receive()
        fate(slow)
        quick.result()
        assert bytes(segment.map_file("ram/data").buf) == bytes(SIZE - 1) + b"\7"

    on_ramfs(fork, check)


def test_racing_extenders_keep_what_each_stores(segment, fork):
    pages, racers = 4096, 6

    def mark(child, number):
        child.receive()
        with segment.map_file("ram/data", pages * mmap.PAGESIZE) as region:
            for page in range(pages - number, 0, -racers):
                region.buf[page * mmap.PAGESIZE - 1] = 1  # where the C library writes its zero

    def check():
        children = [fork(mark, number) for number in range(racers)]
        for child in children:
            child.send()
        for child in children:
            child.result()
        marks = segment.map_file("ram/data").buf[mmap.PAGESIZE - 1 :: mmap.PAGESIZE]
        assert bytes(marks) == b"\1" * pages

    on_ramfs(fork, check)


def test_a_segment_on_ramfs_grows(fork):
    def check():
        with lwshm.Segment("s") as segment, segment.mutexes("rows", 1_000_000)[-1]:
            assert len(segment.snapshot().locks) == 1

    on_ramfs(fork, check, at="/dev/shm")


def test_a_lock_with_no_end_on_the_segment_is_not_waited_for(fork):
    def check():
        with lwshm.Segment("s") as segment:
            reader = fork(share_whole_file, "/dev/shm/lwshm.s")
            reader.receive()
            with pytest.raises(ValueError, match="fcntl lock with no end"):
                segment.buffer("large", 1_000_000)
            finish(reader)
            assert len(segment.buffer("large", 1_000_000)) == 1_000_000

    on_ramfs(fork, check, at="/dev/shm")


def test_a_handler_that_extends_the_file_being_extended_is_refused(segment, fork):
    def check():
        def interrupted(*arguments):
            with pytest.raises(lwshm.DeadlockError, match="signal handler or finalizer"):
                segment.map_file("ram/data", 2 * SIZE)
            write_zeros(*arguments)

        write_zeros, posix.posix_fallocate = posix.posix_fallocate, interrupted
        assert len(segment.map_file("ram/data", SIZE).buf) == SIZE

    on_ramfs(fork, check)
