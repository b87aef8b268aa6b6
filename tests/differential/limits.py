"""The limits that real hosts have. A side puts itself under one before it makes anything."""

import contextlib
import fcntl
import os
import resource
import stat
from pathlib import Path

from .program import LARGEST_FILE, MB

CLOSED_STREAMS = {"no-stdout": 1, "no-stderr": 2}  # by whoever starts the side
LIMITS = ["none", "descriptors", "address-space", "file-size", "pipes", *CLOSED_STREAMS]
PAGE = resource.getpagesize()


def impose(program):
    match program.limit:
        case "descriptors":
            lower(resource.RLIMIT_NOFILE, 1024)
        case "address-space":
            used = int(Path("/proc/self/statm").read_text().split()[0]) * PAGE
            lower(resource.RLIMIT_AS, used + 300 * MB)
        case "file-size":
            lower(resource.RLIMIT_FSIZE, LARGEST_FILE)
        case "pipes":
            use_up_pipe_pages()


def lower(which, value):
    resource.setrlimit(which, (value, value))


def pipe_setting(name):
    return int(Path("/proc/sys/fs", name).read_text())


def use_up_pipe_pages():
    """Keeps pipes, as large as are allowed, until the kernel gives this user only small ones."""
    largest = pipe_setting("pipe-max-size")
    for _ in range(pipe_setting("pipe-user-pages-soft")):
        reader, writer = os.pipe()
        os.close(writer)
        if fcntl.fcntl(reader, fcntl.F_GETPIPE_SZ) <= 2 * PAGE:
            return
        with contextlib.suppress(PermissionError):
            fcntl.fcntl(reader, fcntl.F_SETPIPE_SZ, largest)
    raise AssertionError("this user's pipes have no limit")


def print_as_c_would(limit):
    """To the stream that was closed, and so to whatever has since been given its number."""
    if limit in CLOSED_STREAMS:
        with contextlib.suppress(OSError):
            # A socket is a Manager's or the resource sharer's, and neither module can help that.
            if not stat.S_ISSOCK(os.fstat(CLOSED_STREAMS[limit]).st_mode):
                os.write(CLOSED_STREAMS[limit], b"a message from a C library\n" * 300)
