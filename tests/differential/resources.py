"""Whether descriptors and shared memory come back."""

import contextlib
import os
import time
from multiprocessing import forkserver, resource_sharer, resource_tracker

from .program import KB

SETTLING = 6  # seconds; only what never comes back is awaited this long
IDLE_RING, BOARD = 256 * KB, 64 * KB


def settled(measure, wanted):
    """The first measure that is no more than wanted, or else the last."""
    deadline = time.monotonic() + SETTLING
    while (value := measure()) > wanted and time.monotonic() < deadline:
        time.sleep(0.01)
    return value


def open_files():
    """The name and status of each descriptor's."""
    found = []
    for number in os.listdir("/proc/self/fd"):
        with contextlib.suppress(FileNotFoundError):  # the listing's own, for one
            path = f"/proc/self/fd/{number}"
            found.append((os.readlink(path), os.stat(path)))
    return found


def count_descriptors():
    """Without those that a process keeps for good: its helpers', and one for lwshm's segment."""
    names = [name for name, _ in open_files()]
    helpers = [
        resource_tracker._resource_tracker._fd,
        forkserver._forkserver._forkserver_alive_fd,
        resource_sharer._resource_sharer._listener,
    ]
    has_segment = any(name.startswith("/dev/shm/") for name in names)
    return len(names) - sum(helper is not None for helper in helpers) - has_segment


def memory_files():
    """The allocated bytes of each of lwshm's."""
    ours = [status for name, status in open_files() if name.startswith("/memfd:lwshm")]
    return list({status.st_ino: status.st_blocks * 512 for status in ours}.values())


def idle_memory(senders):
    """For when the queues are still open, and have nothing in them."""
    files = len(memory_files())
    allowed = senders * IDLE_RING + files * BOARD
    kept = settled(lambda: sum(memory_files()), allowed)
    return {"files": files, "allowed": allowed, "kept": kept}
