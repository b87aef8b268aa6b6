"""The locks that lwshm is measured beside."""

import fcntl
import importlib
import mmap
import os
from pathlib import Path

import filelock
import posix_ipc
import pyximport

BASELINE = "multiprocessing"
HEADERS = Path(__file__).resolve().parents[1] / "lwshm" / "_system"


class ByteRangeLock:
    def __init__(self, path):
        self.descriptor = os.open(path, os.O_RDWR | os.O_CREAT)

    def acquire(self):
        fcntl.lockf(self.descriptor, fcntl.LOCK_EX, 1)

    def release(self, *_):
        fcntl.lockf(self.descriptor, fcntl.LOCK_UN, 1)

    __enter__ = acquire
    __exit__ = release


def posix_semaphore():
    semaphore = posix_ipc.Semaphore(None, posix_ipc.O_CREX, initial_value=1)
    semaphore.unlink()
    return semaphore


def compiled(name, directory):
    pyximport.install(build_dir=str(directory), setup_args={"include_dirs": [str(HEADERS)]})
    return importlib.import_module(name)


def floor(directory):
    return compiled("floor", directory).Empty()


def pthread_mutex(directory):
    """Process-shared, and called from `with` as cheaply as lwshm's."""
    return compiled("paper.pthreads", directory).Mutex(mmap.mmap(-1, mmap.PAGESIZE), 0)


def others(directory: Path):
    """Name: (lock, how many times slower than the rest, so that its rounds take as long)."""
    return {
        "empty compiled context manager": (floor(directory), 1),
        "posix_ipc.Semaphore": (posix_semaphore(), 1),
        "fcntl.lockf": (ByteRangeLock(directory / "lockf"), 10),
        "filelock": (filelock.FileLock(directory / "filelock"), 300),
    }
