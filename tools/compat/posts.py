"""Seeing a wake-up. A waiter also looks for itself now and then, which would hide a lost one."""

import struct
from pathlib import Path

from puppet import MAX_WAITERS

from helpers.processes import shm_path, wait_until

# From docs/internals/format.md
_SLOTS, _SLOT_SIZE, _SLOT_PLACE, _SLOT_EVENT = 167_936, 256, 8, 64
_SEM_T = struct.Struct("II")  # glibc's, if little-endian: posts, then sleepers


def _totals(name):
    data = Path(shm_path(name)).read_bytes()
    offsets = (_SLOTS + slot * _SLOT_SIZE + _SLOT_EVENT for slot in range(MAX_WAITERS))
    posts, sleepers = zip(*(_SEM_T.unpack_from(data, offset) for offset in offsets), strict=True)
    return sum(posts), sum(sleepers)


def _has_queue(name):
    data = Path(shm_path(name)).read_bytes()
    offsets = (_SLOTS + slot * _SLOT_SIZE + _SLOT_PLACE for slot in range(MAX_WAITERS))
    return any(any(data[offset : offset + 8]) for offset in offsets)


def await_any_sleeper(name):
    wait_until(lambda: _totals(name)[1])


def await_sleeper(name):
    """One with a place: version 0.1.0 wakes no other."""
    wait_until(lambda: _has_queue(name) and _totals(name)[1])


def assert_wakes(name, waker, code, sleeper):
    """The sleeper is stopped meanwhile, so that the post stays to be seen."""
    await_sleeper(name)
    sleeper.stop()
    before, _ = _totals(name)
    waker(code)
    after, _ = _totals(name)
    sleeper.resume()
    assert after > before, f"{code} woke nobody"
