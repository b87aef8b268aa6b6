"""Seeing who sleeps and who has been woken, in the bytes of their slots."""

import struct

from lwshm._memory import layout

from helpers.processes import hold, pids, shm_path, wait_until

_SEM_T = struct.Struct("II")  # glibc's, if little-endian: posts, then sleepers


def patient_pids(segment):
    return pids(party for lock in segment.snapshot().locks for party in lock.patient)


def start_patient(fork, segment, lock, function=hold):
    """A process that runs `function(child, lock)`, once it sleeps outside the queue."""
    child = fork(function, lock)
    wait_until(lambda: child.pid in patient_pids(segment) and is_asleep(segment, child))
    return child


def _slot_of(segment, child):
    with open(shm_path(segment.name), "rb") as file:
        file.seek(layout.SLOTS)
        while slot := file.read(layout.SLOT_SIZE):
            if layout.pid_of(struct.unpack_from("Q", slot, layout.SLOT_PID)[0]) == child.pid:
                return slot
    raise LookupError(child.pid)


def is_asleep(segment, child):
    return _SEM_T.unpack_from(_slot_of(segment, child), layout.SLOT_EVENT) == (0, 1)


def is_woken(segment, child):
    """For one that is stopped, so that the post stays to be seen."""
    return _SEM_T.unpack_from(_slot_of(segment, child), layout.SLOT_EVENT)[0] > 0


def stop_asleep(segment, *children):
    """Inside its sleep, and not during one of its looks."""

    def is_caught(child):
        child.stop()
        return is_asleep(segment, child) or child.resume()

    for child in children:
        wait_until(lambda child=child: is_caught(child))
