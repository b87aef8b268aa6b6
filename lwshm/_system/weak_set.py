"""A weak set that runs no Python code when a member goes, since that could lose a Ctrl-C."""

from __future__ import annotations

import weakref

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Generic, TypeVar

    Member = TypeVar("Member")
else:
    Member = None
    Generic = {Member: object}  # `typing` is slow to import


class WeakSet(Generic[Member]):
    def __init__(self) -> None:
        self._references: dict[weakref.ref[Member], None] = {}

    def add(self, member: Member) -> None:
        self._references[weakref.ref(member, self._references.pop)] = None

    def references(self) -> list[weakref.ref[Member]]:
        """Copied in one step, so other threads and finalizers may change the set meanwhile."""
        return list(self._references)

    def members(self) -> list[Member]:
        return [member for each in self.references() if (member := each()) is not None]
