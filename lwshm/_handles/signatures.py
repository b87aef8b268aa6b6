"""Telling whether a call for a lock has the options of an earlier one, without checking them anew.

Options that can have any number of values are left open, so a program has only a few signatures.
"""

from collections.abc import Mapping
from typing import Any

from .._system import machine
from .._system.arguments import nanoseconds, usual_nanoseconds
from .._words.options import is_coroutine_function
from . import handle
from .handle import Handle

ANY_REPAIR, ANY_TIME = object(), object()
OPEN_OPTIONS = {"on_owner_death": ANY_REPAIR, "patience": ANY_TIME, "spin": ANY_TIME}

MOST_TIMINGS = 64  # pairs of `patience` and `spin`; any further one gets a new prototype each time


class Signature:
    """A method and a set of options, with the prototypes that calls of that form have left."""

    def __init__(self, method: str, given: Mapping[str, Any]) -> None:
        self.method = method
        self.names = tuple(given)
        self.values = tuple([OPEN_OPTIONS.get(name, given[name]) for name in given])
        self.has_patience, self.has_spin = "patience" in given, "spin" in given
        self.anywhere: Handle | None = None  # serves for every offset
        self.width = 0  # its bytes, in a region
        self.by_name: dict[str, Handle | int] = {}  # its own prototype, or only its offset
        self.by_timing: dict[tuple[int, int, int], Handle] = {}

    def has_users_object(self) -> bool:
        for value in self.values:
            is_open = value is ANY_REPAIR or value is ANY_TIME
            if not is_open and type(value) not in (bool, int, float, str):
                return True
        return False

    def matches(self, given: Mapping[str, Any]) -> bool:
        if len(given) != len(self.names):
            return False
        if not given:
            return True
        position = 0
        for name, value in given.items():
            own_name, own = self.names[position], self.values[position]
            if name is not own_name and name != own_name:
                return False
            if own is ANY_REPAIR:
                if not machine.is_plain_function(value) and not is_repair(value):
                    return False
            elif own is not ANY_TIME and not is_same(value, own):
                return False
            position += 1  # noqa: SIM113 (compiled, `enumerate` would make the pairs)
        return True

    def timed_as(self, prototype: Handle, given: Mapping[str, Any]) -> Handle:
        """A prototype in the same mapping as this one, with the `patience` and `spin` given."""
        patience, spin = prototype.attrs.patience, prototype.attrs.spin
        if self.has_patience:
            patience = time_in(given, "patience")
        if self.has_spin:
            spin = time_in(given, "spin")
        if patience == prototype.attrs.patience and spin == prototype.attrs.spin:
            return prototype
        timing = (patience, spin, handle.base_of(prototype))
        timed = self.by_timing.get(timing)
        if timed is None:
            timed = prototype._copy(None, None, None, 0)
            timed._set_timing(patience, spin)
            if len(self.by_timing) < MOST_TIMINGS:
                self.by_timing[timing] = timed
        return timed


def is_same(value: object, other: object) -> bool:
    return value is other or (type(value) is type(other) and value == other)


def is_repair(value: object) -> bool:
    return value is None or (callable(value) and not is_coroutine_function(value))


def time_in(given: Mapping[str, Any], name: str) -> int:
    seconds = given[name]
    usual = -1 if seconds is None else usual_nanoseconds(seconds)
    return usual if usual >= 0 else nanoseconds(name, seconds)
