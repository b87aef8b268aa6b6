"""The segment: where a host's processes find the same locks by name.

Regions, records, structures and snapshots are imported when first asked for, for a quicker start.
Forks wait meanwhile, since a child would find the module half made, and its import lock held.
"""

from __future__ import annotations

import functools
from os import PathLike
from types import TracebackType

import lwshm  # for annotations, whose classes it imports on demand

from ._holders.scope import Scope, close_together
from ._memory import directories, layout, shmfile
from ._names import catalogue, key_names, reboots, temporaries
from ._names.attachment import Attachment, attach
from ._names.catalogue import ListShape, Shape, TableShape
from ._system import build, forks, libc, typing
from ._system.arguments import flag, whole_number
from ._system.cleanup import keeps_nothing_on_error, when_dropped
from ._system.refusals import ignoring_refusals
from ._system.unpatched import dirname
from ._system.weak_set import WeakSet
from ._words.options import Options
from .domain import Domain, make_domain
from .errors import SegmentNotFoundError
from .named_locks import NamedLocks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._names.user_memory import ClaimedMemory

DEFAULT_MAX_WAITERS = 4096


# A temporary segment must outlive a pickle on its way, so pickling keeps it until close or exit.
# These are the attachments of Segment objects that were pickled, and then dropped unclosed.
_pickled: set[Attachment] = set()


class Segment(NamedLocks):
    """Opens the segment of this name, creating it if need be. With no name, a temporary one.

    With `create=False`, a missing segment raises SegmentNotFoundError. `max_waiters` is the most
    threads and tasks that can use it at once, and `mode` is its file's permissions; both apply at
    creation. With `detect_deadlocks`, a wait in a cycle raises DeadlockError.
    """

    @keeps_nothing_on_error
    def __init__(
        self,
        name: str | None = None,
        *,
        create: bool = True,
        max_waiters: int = DEFAULT_MAX_WAITERS,
        mode: int = 0o600,
        detect_deadlocks: bool = True,
    ) -> None:
        self._detect_deadlocks = flag("detect_deadlocks", detect_deadlocks)
        max_waiters = whole_number("max_waiters", max_waiters, 1, layout.MAX_WAITERS)
        if isinstance(mode, int) and 0o777 < mode <= 777:
            raise ValueError(f"mode must be at most 0o777; for the octal {mode}, write 0o{mode}")
        self._mode = whole_number("mode", mode, 0, 0o777)
        if self._mode & 0o600 != 0o600:
            raise ValueError(f"mode {mode:#o} must let the owner read and write, as 0o600 does")
        if name is None and not create:
            raise ValueError("create=False needs the name of a segment")
        name = None if name is None else directories.checked_name(name)
        libc.check_system()
        if name is None:
            temporaries.sweep()
        path = directories.new_temporary_path() if name is None else directories.path_of(name)
        self._attach(
            path, shmfile.Creation(max_waiters, temporary=name is None) if create else None
        )

    def _attach(self, path: str, creation: shmfile.Creation | None) -> None:
        build.warn_if_fallen_back()
        self._path, self._name = path, directories.name_of(path)
        file = shmfile.open_file(path, self._mode, creation)
        try:
            reboots.mend(file)
        except BaseException:
            file.close()
            raise
        attachment = attach(file)
        self._inode = attachment.file.descriptor.inode
        names = (
            functools.partial(key_names.names_of, attachment.slots.history)
            if self._detect_deadlocks
            else None
        )
        self._open(Scope(f"segment {self._name!r}", attachment.registry, attachment, names))
        self._regions: WeakSet[lwshm.Region] = WeakSet()
        self._scopes: WeakSet[Scope] = WeakSet()  # a held lock's outlives its region
        self._scopes.add(self._scope)
        self._kept_for_pickles: set[Attachment] = set()

    @property
    def name(self) -> str:
        """The name by which other processes open it."""
        return self._name

    @property
    def domain(self) -> Domain:
        """The waiters, for building further primitives."""
        attachment_of(self)
        return make_domain(self, self._scope)

    def buffer(self, name: str, nbytes: typing.SupportsIndex) -> memoryview:
        """Shared bytes of this name, zero-filled at first use. They stay valid after `close`."""
        shape = Shape(layout.KIND_BUFFER, whole_number("nbytes", nbytes, 1, layout.MAX_OFFSET))
        attachment = attachment_of(self)
        return attachment.arena.view(catalogue.payload_of(attachment, name, shape), shape.count)

    def linked_list(
        self, name: str, capacity: typing.SupportsIndex, item_size: typing.SupportsIndex
    ) -> lwshm.LinkedList:
        """The list of this name, for `capacity` items of up to `item_size` bytes."""
        with forks.no_fork():
            from .linked_list import make_list

        shape = ListShape.checked(capacity, item_size)
        location = self._location(
            "linked_list", name, shape, Options("mutex", {}), *shape.arguments
        )
        return make_list(location, shape.count, attachment_of(self).file.header.identity)

    def hash_table(
        self,
        name: str,
        capacity: typing.SupportsIndex,
        key_size: typing.SupportsIndex,
        value_size: typing.SupportsIndex,
    ) -> lwshm.HashTable:
        """The table of this name, for `capacity` keys and values of up to these many bytes."""
        with forks.no_fork():
            from .hash_table import make_table

        shape = TableShape.checked(capacity, key_size, value_size)
        location = self._location(
            "hash_table", name, shape, Options("rwlock", {}), *shape.arguments
        )
        return make_table(location, shape.count)

    @keeps_nothing_on_error
    def map_file(
        self,
        path: str | bytes | PathLike[str] | PathLike[bytes],
        size: typing.SupportsIndex | None = None,
    ) -> lwshm.Region:
        """A region over the whole file, which is created or extended to `size`, never shortened."""
        with forks.no_fork():
            from ._names import user_memory

        return self._region_over(user_memory.of_file(attachment_of(self), path, size))

    @keeps_nothing_on_error
    def region(self, buffer: typing.Buffer | typing.ArrayLike) -> lwshm.Region:
        """A region over shared memory that the caller has mapped."""
        with forks.no_fork():
            from ._names import user_memory

        return self._region_over(user_memory.of_buffer(attachment_of(self), buffer))

    @keeps_nothing_on_error
    def records(
        self, buffer: typing.Buffer | typing.ArrayLike, *, size: typing.SupportsIndex | None = None
    ) -> lwshm.Records:
        """Transactions on shared memory that the caller has mapped. It undoes those of the dead.

        The records lie along the buffer's first axis, or have `size` bytes each if it is flat.
        Their locks and their undo log are in a file of their own, beside the data's.
        """
        with forks.no_fork():
            from ._names import user_memory
            from .records import opening

        attachment = attachment_of(self)
        table = opening.OpenTable(self, attachment, user_memory.of_buffer(attachment, buffer), size)
        title = f"the table in {table.memory.backing.path!r}"
        scope = Scope(title, attachment.registry, table, self._scope.names)
        self._scopes.add(scope)
        return opening.records_over(table, scope)

    def snapshot(self) -> lwshm.Snapshot:
        """Who holds and awaits what. Takes no lock and no slot, and writes nothing."""
        with forks.no_fork():
            from . import inspection

        return inspection.snapshot(self._name, attachment_of(self).slots)

    def stats(self) -> tuple[lwshm.LockStats, ...]:
        """The waiting at each lock since the segment was made, the most first. It only looks."""
        with forks.no_fork():
            from .reports import stats

        return stats.stats_of(attachment_of(self).slots)

    @keeps_nothing_on_error
    def close(self) -> None:
        """End the use of this object, and of all that came from it. The segment itself stays.

        Raises a RuntimeError while this process holds or awaits one of those locks.
        """
        close_together(self._scopes.members())
        for region in self._regions.members():
            region.close()
        self._made.clear()
        self._kept_for_pickles.clear()

    def unlink(self) -> None:
        """Remove the name, if it is still this segment's. Those who have it open go on."""
        shmfile.unlink(self._path, self._inode)
        with ignoring_refusals:  # the name has gone, and the next sweep will do as well
            sweep_logs(dirname(self._path))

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
        return f"<lwshm segment {self._name!r}>"

    def __reduce__(self) -> tuple[typing.Any, ...]:
        attachment = attachment_of(self)
        header = attachment.file.header
        if header.temporary and not self._kept_for_pickles:
            when_dropped(self, functools.partial(_pickled.update, self._kept_for_pickles))
            self._kept_for_pickles.add(attachment)
        arguments = self._name, header.identity, self._mode, self._detect_deadlocks
        directory = dirname(self._path)
        # Release 0.1.0 can load the shorter one.
        return _reopen, arguments if directory == directories.SHM else (*arguments, directory)

    def _region_over(self, memory: ClaimedMemory) -> lwshm.Region:
        with forks.no_fork():
            from .regions import make_region

        title = f"the region of {memory.backing.path!r}"
        scope = Scope(title, memory.claim.attachment.registry, memory, self._scope.names)
        region = make_region(self, scope, memory)
        self._regions.add(region)
        self._scopes.add(scope)
        return region


def sweep_logs(directory: str, *, dry_run: bool = False) -> list[str]:
    """For lwshm's own modules. Removes the logs of records that are needed no more."""
    if not directories.scratch_logs_in(directory):  # as a rule, so nothing need be imported
        return []
    with forks.no_fork():
        from .records import scratch_logs

    return scratch_logs.sweep(directory, dry_run=dry_run)


def attachment_of(segment: Segment) -> Attachment:
    """For lwshm's own modules. Raises if the segment is closed."""
    return segment._scope.borrow()  # type: ignore[return-value]


@keeps_nothing_on_error
def _reopen(
    name: str, identity: int, mode: int, detect_deadlocks: bool, directory: str = directories.SHM
) -> Segment:
    libc.check_system()
    segment = Segment.__new__(Segment)
    segment._mode, segment._detect_deadlocks = mode, detect_deadlocks
    segment._attach(directories.path_in(directory, name), None)
    if attachment_of(segment).file.header.identity != identity:
        segment.close()
        raise SegmentNotFoundError(
            f"segment {name!r} was unlinked and made again since this was pickled; "
            "get the lock from the new segment"
        )
    return segment
