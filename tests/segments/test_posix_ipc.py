"""Opening a segment through posix_ipc and without it, which must come to the same."""

import contextlib
import errno
import os
import resource
import socket
import stat
import sys
from pathlib import Path

import pytest

import lwshm
from lwshm._memory import shmfile

from helpers.processes import run_python, shm_path
from helpers.storage import with_own_tmpfs

NOBODY = 65534
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs a second user")


@pytest.mark.parametrize("flags", ["", "t"])
def test_it_is_imported_only_before_3_14_and_with_the_gil(flags):
    source = """
        import sys
        sys.abiflags += sys.argv[1]
        import lwshm._memory.shmfile
        print("posix_ipc" in sys.modules)
    """
    is_wanted = sys.version_info < (3, 14) and "t" not in sys.abiflags + flags
    assert run_python(source, flags).stdout == f"{is_wanted}\n"


def both_ways(run, name, prepare, **options):
    """What comes of opening the segment in a child. It is the same without posix_ipc."""
    path = Path(shm_path(name))

    def attempt(library):
        shmfile.posix_ipc = library
        prepare(path)
        try:
            lwshm.Segment(name, **options).close()
        except (OSError, lwshm.LwshmError) as error:
            return type(error), getattr(error, "errno", None), str(error)
        return stat.filemode(path.stat().st_mode), None, ""

    outcomes = []
    for library in (shmfile.posix_ipc, None):
        outcomes.append(run(lambda *_, library=library: attempt(library)))
        with contextlib.suppress(FileNotFoundError):
            path.rmdir() if path.is_dir() else path.unlink()
    assert outcomes[0] == outcomes[1]
    return outcomes[0]


@pytest.fixture
def run(fork):
    return lambda function: fork(function).result()


def bind_socket(path):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))


def test_a_new_segment_gets_its_mode(run, name):
    assert both_ways(run, name, lambda _: os.umask(0o77), mode=0o660)[0] == "-rw-rw----"


def test_a_missing_segment(run, name):
    assert both_ways(run, name, id, create=False)[0] is lwshm.SegmentNotFoundError


@pytest.mark.parametrize(
    "make", [os.mkdir, os.mkfifo, bind_socket, lambda path: path.symlink_to("absent")]
)
def test_something_else_has_the_name(run, name, make):
    kind, _, message = both_ways(run, name, make)
    assert kind is lwshm.SegmentFormatError and "not a regular file" in message


@needs_root
def test_another_users_segment(run, name):
    def prepare(path):
        lwshm.Segment(name).close()
        os.setuid(NOBODY)

    kind, _, message = both_ways(run, name, prepare)
    assert kind is PermissionError and "no permission to open" in message


def test_no_descriptor_is_left(run, name):
    def prepare(path):
        # Only now, since the directory is opened first.
        shmfile.directories.check_safe = lambda _: resource.setrlimit(
            resource.RLIMIT_NOFILE, (3, 3)
        )

    _, number, message = both_ways(run, name, prepare)
    assert number == errno.EMFILE and f"cannot open {shm_path(name)}" in message


def test_no_inode_is_left(fork, name):
    def run(function):
        return with_own_tmpfs(fork, function, "nr_inodes=1")

    _, number, message = both_ways(run, name, id)
    assert number == errno.ENOSPC and "no room in /dev/shm" in message
