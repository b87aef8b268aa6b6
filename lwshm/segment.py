"""The segment: where a host's processes find the same locks by name."""

import os
import weakref
from collections import Counter
from types import TracebackType
from typing import TYPE_CHECKING, Any, SupportsIndex, cast

from . import build, catalogue, inspection, layout, pins, regions, shmfile
from .arguments import whole_number
from .arrays import MutexArray, RWLockArray
from .attachment import Attachment, attach
from .catalogue import Shape
from .errors import SegmentNotFoundError
from .handles import Site
from .inspection import Snapshot
from .options import LockOptions, Options, Origin
from .primitives import Lock, RWLock
from .regions import Region
from .scope import Scope

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self, Unpack

_MAX_COUNT = layout.MAX_OFFSET // layout.WORD_SIZE

# A temporary segment must outlive a pickle on its way, so pickling keeps it until close or exit.
# Each attachment has the count of its Segment objects that were pickled and not closed.
_pickled: Counter[Attachment] = Counter()


class Segment:
    """Opens the segment of this name, creating it if need be. With no name, a temporary one."""

    def __init__(
        self,
        name: str | None = None,
        *,
        create: bool = True,
        max_waiters: int = 4096,
        mode: int = 0o600,
    ) -> None:
        max_waiters = whole_number("max_waiters", max_waiters, 1, layout.MAX_WAITERS)
        self._mode = whole_number("mode", mode, 0, 0o777)
        if self._mode & 0o600 != 0o600:
            raise ValueError(f"mode {mode:#o} must let the owner read and write, as 0o600 does")
        if name is None and not create:
            raise ValueError("create=False needs the name of a segment")
        self._name = shmfile.temporary_name() if name is None else shmfile.checked_name(name)
        build.warn_if_fallen_back()
        if name is None:
            shmfile.sweep()
        creation = shmfile.Creation(max_waiters, temporary=name is None) if create else None
        attachment = attach(shmfile.open_file(self._name, self._mode, creation))
        self._inode = attachment.file.descriptor.inode
        self._scope = Scope(f"segment {self._name!r}", attachment.waiters, attachment)
        self._regions: weakref.WeakSet[Region] = weakref.WeakSet()
        self._in_flight: Attachment | None = None

    @property
    def name(self) -> str:
        return self._name

    def mutex(self, name: str, **options: "Unpack[LockOptions]") -> Lock:
        """The mutex of this name, made at first use."""
        return self._site("mutex", name, Shape(layout.KIND_MUTEX), options).mutex()

    def rwlock(self, name: str, **options: "Unpack[LockOptions]") -> RWLock:
        """The read-write lock of this name, made at first use."""
        return self._site("rwlock", name, Shape(layout.KIND_RWLOCK), options).rwlock()

    def mutexes(
        self, name: str, count: SupportsIndex, **options: "Unpack[LockOptions]"
    ) -> MutexArray:
        """The array of mutexes of this name, made at first use."""
        shape = Shape(layout.KIND_MUTEX, whole_number("count", count, 1, _MAX_COUNT), True)
        return self._site("mutexes", name, shape, options).mutexes(shape.count, layout.WORD_SIZE)

    def rwlocks(
        self, name: str, count: SupportsIndex, **options: "Unpack[LockOptions]"
    ) -> RWLockArray:
        """The array of read-write locks of this name, made at first use."""
        shape = Shape(layout.KIND_RWLOCK, whole_number("count", count, 1, _MAX_COUNT), True)
        return self._site("rwlocks", name, shape, options).rwlocks(shape.count, layout.WORD_SIZE)

    def buffer(self, name: str, nbytes: SupportsIndex) -> memoryview:
        """Shared bytes of this name, zero-filled at first use. They stay valid after `close`."""
        shape = Shape(layout.KIND_BUFFER, whole_number("nbytes", nbytes, 1, layout.MAX_OFFSET))
        attachment = self._attachment()
        return attachment.arena.view(catalogue.payload_of(attachment, name, shape), shape.count)

    def map_file(
        self,
        path: "str | bytes | os.PathLike[str] | os.PathLike[bytes]",
        size: SupportsIndex | None = None,
    ) -> Region:
        """A region over the whole file, which is created or extended to `size`, never shortened."""
        return self._adopt(regions.over_file(self, self._attachment(), path, size))

    def region(self, buffer: "Buffer") -> Region:
        """A region over shared memory that the caller has mapped."""
        return self._adopt(regions.over_buffer(self, self._attachment(), buffer))

    def snapshot(self) -> Snapshot:
        """Who holds and awaits what. Takes no lock and no slot."""
        return inspection.snapshot(self._attachment())

    def close(self) -> None:
        """End the use of this object, its regions and their locks. The segment itself stays."""
        open_regions = list(self._regions)
        for scope in (self._scope, *(region._scope for region in open_regions)):
            scope.check_idle()
        for region in open_regions:
            region.close()
        self._scope.close()
        with pins.no_fork:
            attachment, self._in_flight = self._in_flight, None
            if attachment is not None:
                _pickled[attachment] -= 1
                if not _pickled[attachment]:
                    del _pickled[attachment]

    def unlink(self) -> None:
        """Remove the name, if it is still this segment's. Those who have it open go on."""
        shmfile.unlink(self._name, self._inode)

    def __enter__(self) -> "Self":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<lwshm segment {self._name!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        attachment = self._attachment()
        header = attachment.file.header
        with pins.no_fork:
            if header.temporary and self._in_flight is None:
                _pickled[attachment] += 1
                self._in_flight = attachment
        return _reopen, (self._name, header.identity, self._mode)

    def _attachment(self) -> Attachment:
        return cast("Attachment", self._scope.borrow())

    def _adopt(self, region: Region) -> Region:
        self._regions.add(region)
        return region

    def _site(self, method: str, name: str, shape: Shape, given: LockOptions) -> Site:
        def name_of(index: int | None) -> str:
            return name if index is None else f"{name}[{index}]"

        arguments = (name, shape.count) if shape.is_array else (name,)
        origin = Origin(self, method, arguments, Options(given), name_of)
        attachment = self._attachment()
        offset = catalogue.payload_of(attachment, name, shape)
        return Site(origin, self._scope, attachment.arena.base + offset, 0, offset)


def _reopen(name: str, identity: int, mode: int) -> Segment:
    segment = Segment(name, create=False, mode=mode)
    if segment._attachment().file.header.identity != identity:
        segment.close()
        raise SegmentNotFoundError(
            f"segment {name!r} was unlinked and made again since this was pickled; "
            "get the lock from the new segment"
        )
    return segment
