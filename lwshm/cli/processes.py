"""Describing a process by its pid. Whether it lives is for the segment to say, never for this."""

import contextlib
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Description:
    command: str = ""
    stopped: bool = False


def describe(pid: int) -> Description:
    """Empty for a process that is hidden from this user, or has just gone."""
    with contextlib.suppress(psutil.Error, OSError, OverflowError):
        process = psutil.Process(pid)
        return Description(
            command=" ".join(process.cmdline()) or process.name(),
            stopped=process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP),
        )
    return Description()
