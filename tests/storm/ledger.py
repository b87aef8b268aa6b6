"""Counters that a storm's forked processes share, and that stay true whenever one is killed."""

import mmap
import os
import random
import signal

from .nursery import SLOWNESS, between
from .system import Timer

LIFE = (0.000_02 * SLOWNESS, 0.002 * SLOWNESS)  # seconds
LONGEST_LIFE = 0.008 * SLOWNESS
_timer = Timer(signal.SIGKILL)
_doomed = set()  # pids, since a fork has no timer


def counters(count):
    """Each is written by one process at a time."""
    return memoryview(mmap.mmap(-1, 8 * count)).cast("q")


def doom(pace=1):
    """Have the kernel kill this process, between any two instructions."""
    doom_later()
    _timer.start(LONGEST_LIFE * _chance().random() * pace)


def doom_later():
    """At its `hasten`."""
    _timer.create()
    _doomed.add(os.getpid())


def hasten(pace=1):
    """Once it has had its first page faults, which would otherwise take most of the kills."""
    _timer.start(between(_chance(), *LIFE) * pace)


def spare():
    """Until the next `hasten`."""
    if os.getpid() in _doomed:
        _timer.start(0)


def _chance():
    return random.Random(os.getpid())


class ViolationError(Exception):
    pass


def check(holds, message):
    if not holds:
        spare()  # or it may be killed before it has told
        raise ViolationError(message)
