"""Describing a process by its pid. Whether it lives is for the segment to say, never for this."""

import contextlib
import os
from dataclasses import dataclass

from . import layout


@dataclass(frozen=True)
class Description:
    command: str = ""
    stopped: bool = False


def own_pid_field() -> int:
    try:
        namespace = os.stat("/proc/self/ns/pid").st_ino
    except OSError:
        namespace = 0
    return layout.make_pid(namespace, os.getpid())


def describe(pid_field: int) -> Description:
    """Empty for a process that is hidden from this user, is in another namespace, or has gone."""
    import psutil  # only now: most programs never take a snapshot

    with contextlib.suppress(psutil.Error, OSError, OverflowError):
        same_namespace = layout.namespace_of(pid_field) in (0, layout.namespace_of(own_pid_field()))
        if same_namespace and os.readlink("/proc/self") == str(os.getpid()):  # /proc is ours too
            process = psutil.Process(layout.pid_of(pid_field))
            return Description(
                command=" ".join(process.cmdline()) or process.name(),
                stopped=process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP),
            )
    return Description()
