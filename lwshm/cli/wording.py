"""Putting things into words, with other people's text kept as text."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import click

from .._system.build import compiled

if TYPE_CHECKING:
    from ..inspection import Snapshot

BUILD = "compiled" if compiled else "portable"
DETACHED = "detached"  # in place of a thread id of 0
TROUBLE = 2  # as for grep and diff, which also keep 1 for an answer


class Failure(click.ClickException):
    """Ends the command with one line on stderr."""

    def __init__(self, message: str, status: int = TROUBLE) -> None:
        super().__init__(message)
        self.exit_code = status  # type: ignore[misc]


def printable(text: str) -> str:
    """Spells out, as Python would, what could steer a terminal, reorder a line or not encode."""
    if not text.isprintable():
        text = "".join(
            character if character.isprintable() else character.encode("unicode_escape").decode()
            for character in text
        )
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def quoted(name: str) -> str:
    return printable(repr(name))


def explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:  # without the "[Errno 13]"
        place = f": {error.filename}" if error.filename else ""
        return printable(error.strerror + place)
    return printable(str(error))


def counted(number: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith("s") else "s")
    return f"{number:,} {noun if number == 1 else plural}"


def span(seconds: float) -> str:
    """A length of time as one word, with about three digits."""
    if seconds >= 1 or not seconds:
        return f"{seconds:.1f}s"
    return f"{seconds * 1e3:.1f}ms" if seconds >= 1e-3 else f"{seconds * 1e6:.0f}us"


def usage_of(snapshot: Snapshot) -> str:
    dead = f", {snapshot.dead_slots:,} left by the dead" if snapshot.dead_slots else ""
    slots = f"{snapshot.live_slots:,} of {counted(snapshot.max_waiters, 'slot')} in use{dead}"
    return f"{counted(snapshot.processes, 'process')}; {slots}"


def deadlocks_of(snapshot: Snapshot) -> str:
    return f"{counted(len(snapshot.deadlocks), 'deadlock')}: see `lwshm deadlocks {snapshot.name}`"
