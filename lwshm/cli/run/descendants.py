"""Keeping hold of every descendant of this process, and ending them all.

A process that adopts orphans has a child for as long as it has any descendant. So it is enough to
end children until there are none, and a child's pid cannot be reused before it is reaped here.
"""

import contextlib
import ctypes
import os
import signal
import time
from pathlib import Path

from ..._system import ffi

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
_ORPHAN_POLL = 0.05  # seconds; no signal tells of a child that has been adopted


def adopt_orphans() -> None:
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def signal_when_orphaned(number: int) -> None:
    _prctl(_PR_SET_PDEATHSIG, number)


def _prctl(option: int, value: int) -> None:
    if ffi.functions().prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0))):
        raise ffi.last_error()


def children() -> set[int]:
    """Zombies included. Unlike psutil's, it is right when /proc is an outer PID namespace's."""
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return set()
    _, own = _lineage("self")
    found = set()
    for entry in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            parent, pids = _lineage(entry)
            if parent == own[0]:
                found.add(pids[len(own) - 1])
    return found


def _lineage(entry: str) -> tuple[int, list[int]]:
    """The parent's pid, and the process's own in each namespace from that of /proc inwards."""
    lines = Path("/proc", entry, "status").read_bytes().split(b"\n")
    fields = {key: value for key, _, value in (line.partition(b":") for line in lines)}
    return int(fields[b"PPid"]), list(map(int, fields.get(b"NSpid", fields[b"Pid"]).split()))


def kill_all(sparing: set[int]) -> None:
    """Returns when they have all gone. One that may not be killed is waited for."""
    while pids := children() - sparing:
        _send(signal.SIGKILL, pids)
        for pid in pids:
            os.waitpid(pid, 0)


def terminate_all(grace: float, sparing: set[int]) -> None:
    """SIGTERM, and SIGKILL for those that outlast `grace`. SIGCHLD must be blocked."""
    deadline = time.monotonic() + grace
    asked: set[int] = set()
    while (pids := children() - sparing) and time.monotonic() < deadline:
        _send(signal.SIGTERM, pids - asked)
        asked = {pid for pid in pids if not os.waitpid(pid, os.WNOHANG)[0]}
        if asked == pids:
            signal.sigtimedwait({signal.SIGCHLD}, _ORPHAN_POLL)
    kill_all(sparing)


def _send(number: int, pids: set[int]) -> None:
    for pid in pids:
        with contextlib.suppress(PermissionError):
            os.kill(pid, number)
