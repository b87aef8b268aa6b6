"""Describing a process by its pid. Whether it lives is for the segment to say, never for this."""

import contextlib

from .descriptors import reader_of
from .frozen import Frozen
from .refusals import ignoring_refusals
from .unpatched import posix

_HOST_TIME_NAMESPACE = 0xEFFF_FFFA  # its inode number
_clock_offset = 0


class Description(Frozen):
    command: str = ""
    stopped: bool = False


def own_namespace() -> int:
    """The low half of the inode number of this process's PID namespace, or 0 if it is unknown."""
    with ignoring_refusals:
        return posix.stat("/proc/self/ns/pid").st_ino & 0xFFFF_FFFF
    return 0


def clock_offset() -> int:
    """How far this process's time namespace puts the monotonic clock ahead, in nanoseconds."""
    global _clock_offset
    with ignoring_refusals:  # the kernel has no time namespaces
        own = posix.stat("/proc/self/ns/time").st_ino
        if own == _HOST_TIME_NAMESPACE:
            return 0
        # The file describes a process's children. After an `unshare`, its parent's may still serve.
        for process in ("self", posix.getppid()):
            if posix.stat(f"/proc/{process}/ns/time_for_children").st_ino == own:
                _clock_offset = _monotonic_offset_in(f"/proc/{process}/timens_offsets")
                break
    return _clock_offset


def _monotonic_offset_in(path: str) -> int:
    with reader_of(path) as offsets:
        _, seconds, nanoseconds = offsets.readline().split()
    return int(seconds) * 1_000_000_000 + int(nanoseconds)


def describe(namespace: int, pid: int) -> Description:
    """Empty for a process that is hidden from this user, is in another namespace, or has gone."""
    import psutil  # only now: most programs never take a snapshot

    with contextlib.suppress(psutil.Error, OSError, OverflowError):
        is_proc_ours = posix.readlink("/proc/self") == str(posix.getpid())
        if namespace in (0, own_namespace()) and is_proc_ours:
            process = psutil.Process(pid)
            return Description(
                command=" ".join(process.cmdline()) or process.name(),
                stopped=process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP),
            )
    return Description()
