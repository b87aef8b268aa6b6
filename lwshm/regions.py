"""Locks embedded in the user's own shared memory."""

from __future__ import annotations

from types import TracebackType

from ._holders.scope import Scope
from ._names.extent import Extent
from ._names.user_memory import ClaimedMemory, PickledMemory
from ._system import typing
from ._system.cleanup import keeps_nothing_on_error
from ._system.procmaps import Backing
from .placed_locks import PlacedLocks, make_placed


class Region(PlacedLocks):
    """Shared memory with lock words in it. Get one from `Segment.map_file` or `Segment.region`."""

    _segment: object  # for pickles
    _buf: memoryview

    @property
    def buf(self) -> memoryview:
        """The memory itself: bytes, unless the buffer has gaps between its items."""
        self._scope.open_registry()
        return self._buf

    @keeps_nothing_on_error
    def close(self) -> None:
        """Let go of the memory. Slices of `buf` keep it mapped for as long as they live."""
        self._scope.close()
        self._made.clear()
        self._buf = memoryview(b"")

    def __enter__(self) -> typing.Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<lwshm region of {self._backing.path!r}, {self._extent.size} bytes>"

    def __reduce__(self) -> tuple[typing.Any, ...]:
        memory: typing.Any = self._scope.borrow()
        pickled = memory.pickled()
        return _reopen, (self._segment, pickled.backing, pickled.extent)


def make_region(segment: object, scope: Scope, memory: ClaimedMemory) -> Region:
    region = make_placed(Region, scope, memory)
    region._segment, region._buf = segment, memory.buffer()
    return region


@keeps_nothing_on_error
def _reopen(segment: typing.Any, backing: Backing, extent: Extent) -> typing.Any:
    return segment.region(PickledMemory(backing, extent))
