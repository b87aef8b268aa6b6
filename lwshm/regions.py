"""Locks embedded in the user's own shared memory."""

from __future__ import annotations

import contextlib
from types import TracebackType

from ._handles.location import Location, mutex_algorithm
from ._names import pickled_files
from ._names.extent import Extent
from ._names.user_memory import ClaimedMemory, PickledMemory
from ._slots.scope import InUseError, Scope
from ._system import procmaps
from ._system.arguments import whole_number
from ._system.mapping import view_of
from ._system.procmaps import Backing
from ._words.options import Options, Origin
from .arrays import MutexArray, RWLockArray, make_mutexes, make_rwlocks
from .condition import Condition, Monitor, check_mutex, make_condition, make_monitor
from .domain import AtomicWord
from .primitives import Lock, RWLock, make_mutex, make_rwlock
from .semaphore import Semaphore, make_semaphore

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, SupportsIndex

    from typing_extensions import Self, Unpack

    from .condition import MonitorOptions
    from .primitives import MutexOptions, RWLockOptions, WaitOptions

_WORDS_CHECKED = 64  # of an array: each may be a page to read from the disk


class Region:
    """Shared memory with lock words in it. Get one from `Segment.map_file` or `Segment.region`."""

    def __init__(self, segment: object, scope: Scope, memory: ClaimedMemory) -> None:
        self._segment = segment  # for pickles
        self._scope = scope  # which alone keeps the memory, until it is closed
        self._extent, self._address, self._backing = memory.extent, memory.address, memory.backing
        self._stamp, self._number, self._was_idle = (
            memory.stamp,
            memory.claim.region,
            memory.was_idle,
        )
        self._buf = memory.buffer()

    @property
    def buf(self) -> memoryview:
        """The memory itself: bytes, unless the buffer has gaps between its items."""
        self._scope.open_registry()
        return self._buf

    def mutex(self, offset: SupportsIndex, **options: Unpack[MutexOptions]) -> Lock:
        """The mutex whose word is at this offset."""
        checked = Options("mutex", options)
        return make_mutex(self._single("mutex", offset, self._mutex_size(checked), checked))

    def rwlock(self, offset: SupportsIndex, **options: Unpack[RWLockOptions]) -> RWLock:
        """The read-write lock whose 4 bytes are at this offset."""
        return make_rwlock(self._single("rwlock", offset, 4, Options("rwlock", options)))

    def mutexes(
        self,
        count: SupportsIndex | None = None,
        offset: SupportsIndex = 0,
        stride: SupportsIndex | None = None,
        **options: Unpack[MutexOptions],
    ) -> MutexArray:
        """Mutexes `stride` bytes apart. By default, one in each item of the buffer."""
        checked = Options("mutex", options)
        size = self._mutex_size(checked)
        count, offset, stride = run = self._extent.place(self._address, size, count, offset, stride)
        self._check_not_overwritten(size, *run)
        return make_mutexes(self._location("mutexes", run, offset, stride, checked), count, stride)

    def rwlocks(
        self,
        count: SupportsIndex | None = None,
        offset: SupportsIndex = 0,
        stride: SupportsIndex | None = None,
        **options: Unpack[RWLockOptions],
    ) -> RWLockArray:
        """Read-write locks `stride` bytes apart. By default, one in each item of the buffer."""
        checked = Options("rwlock", options)
        count, offset, stride = run = self._extent.place(self._address, 4, count, offset, stride)
        self._check_not_overwritten(4, *run)
        return make_rwlocks(self._location("rwlocks", run, offset, stride, checked), count, stride)

    def condition(self, offset: SupportsIndex, lock: Lock) -> Condition:
        """The condition whose 4 bytes are at this offset, over this mutex."""
        check_mutex(lock, self._scope)
        return make_condition(
            self._single("condition", offset, 4, Options("condition", {}), lock), lock
        )

    def semaphore(self, offset: SupportsIndex, **options: Unpack[WaitOptions]) -> Semaphore:
        """The semaphore whose 8 bytes are at this offset. In zeroed memory, its value is 0."""
        return make_semaphore(self._single("semaphore", offset, 8, Options("semaphore", options)))

    def monitor(self, offset: SupportsIndex, **options: Unpack[MonitorOptions]) -> Monitor:
        """The monitor whose 8 bytes are at this offset."""
        return make_monitor(self._single("monitor", offset, 8, Options("monitor", options)))

    def word(self, offset: SupportsIndex, size: SupportsIndex) -> AtomicWord:
        """An atomic integer of 1, 2, 4 or 8 bytes, for building further primitives."""
        size = whole_number("size", size, 1, 8)
        if size not in (1, 2, 4, 8):
            raise ValueError(f"a word's size is 1, 2, 4 or 8 bytes, not {size}")
        location = self._single("word", offset, size, Options("word", {}), size)
        return AtomicWord(location.origin, location.scope, location.address, size)

    def close(self) -> None:
        """Let go of the memory. Slices of `buf` keep it mapped for as long as they live."""
        self._scope.close()
        self._buf = memoryview(b"")

    def __enter__(self) -> Self:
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

    def __reduce__(self) -> tuple[Any, ...]:
        memory = self._scope.borrow()
        backing = procmaps.backing_of(self._address, self._extent.size)  # it may have been renamed
        backing = pickled_files.vouched_for(backing, self._stamp)
        del memory  # only now: while the file is mapped, no other can get its inode
        return _reopen, (self._segment, backing, self._extent)

    def _mutex_size(self, options: Options) -> int:
        return mutex_algorithm(options, self._scope.open_registry().slots.capacity).size

    def _single(
        self, method: str, offset: SupportsIndex, size: int, options: Options, *further: object
    ) -> Location:
        _, offset, _ = self._extent.place(self._address, size, 1, offset, size)
        if method == "monitor":
            self._check_not_overwritten(4, 2, offset, 4)
        elif method not in ("semaphore", "word"):
            self._check_not_overwritten(size, 1, offset, size)
        return self._location(method, (offset, *further), offset, 0, options)

    def _check_not_overwritten(self, size: int, count: int, offset: int, stride: int) -> None:
        """A file rewritten in place is the same file to the kernel, so only its words can tell."""
        if not self._was_idle or size != 4:  # in a smaller word, any value may be a lock's
            return
        with view_of(self._address, self._extent.size, self._scope.borrow()) as memory:
            starts = range(offset, offset + stride * min(count, _WORDS_CHECKED), stride)
            words = [memory[start : start + 4].cast("I")[0] for start in starts]
        if not pickled_files.are_locks(words, self._scope.open_registry().slots.capacity):
            with contextlib.suppress(InUseError):
                self.close()  # or the next load would find the file in use
            raise pickled_files.overwritten(self._backing)

    def _location(
        self, method: str, arguments: tuple[object, ...], offset: int, stride: int, options: Options
    ) -> Location:
        self._scope.open_registry()
        path, start = self._backing.path, self._backing.offset + offset

        def name_of(index: int | None) -> str:
            return f"{path}+{start + (index or 0) * stride}"

        origin = Origin(self, method, arguments, options, name_of)
        return Location(origin, self._scope, self._address + offset, self._number, start)


def _reopen(segment: Any, backing: Backing, extent: Extent) -> Any:
    return segment.region(PickledMemory(backing, extent))
