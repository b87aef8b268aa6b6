"""Locks embedded in the user's own shared memory."""

import contextlib
import errno
import mmap
import stat
from types import TracebackType
from typing import TYPE_CHECKING, Any, Protocol, SupportsIndex

from . import addresses, claims, files, layout, marks, procmaps, reopening
from .arguments import whole_number
from .arrays import MutexArray, RWLockArray
from .attachment import Attachment
from .condition import Condition, Monitor, check_mutex
from .domain import AtomicWord
from .errors import LimitError
from .extent import Extent
from .files import File
from .growth import has_room, no_room, reserve
from .mapping import Mapping, view_of
from .options import MonitorOptions, MutexOptions, Options, Origin, RWLockOptions, WaitOptions
from .primitives import Lock, RWLock
from .procmaps import Backing
from .scope import InUseError, Scope
from .semaphore import Semaphore
from .sites import Site, mutex_algorithm
from .unpatched import dirname, exists, fsdecode, posix

if TYPE_CHECKING:
    from os import PathLike

    from typing_extensions import Buffer, Self, Unpack

    from .segment import Segment

_WORDS_CHECKED = 64  # of an array: each may be a page to read from the disk
_PINS_ROOM = 4 * mmap.PAGESIZE  # a claim's pins are mappings too


class ArrayLike(Protocol):
    """Before Python 3.12, NumPy's types do not say that an array is a buffer."""

    @property
    def __array_interface__(self) -> object: ...


class Region:
    """Shared memory with lock words in it. Get one from `Segment.map_file` or `Segment.region`."""

    def __init__(
        self,
        segment: "Segment",
        attachment: Attachment,
        view: memoryview,
        extent: Extent,
        descriptor: int | None = None,
    ) -> None:
        self._segment = segment
        self._extent = extent
        self._address = procmaps.address_of(view)
        self._backing = backing = procmaps.backing_of(self._address, extent.size)
        if backing.offset + extent.size > layout.MAX_OFFSET:
            raise LimitError("locks must lie in the first 16 TiB of a file")
        with contextlib.ExitStack() as stack:
            stack.enter_context(addresses.needed_for(f"a region of {backing.path!r}"))
            if descriptor is None:
                descriptor = stack.enter_context(files.opened(backing, self._address))
            if descriptor is not None:
                _check_within_file(descriptor, backing, extent)
            file = File.of(backing, descriptor)
            claim = claims.claim(attachment, file, descriptor)
        self._stamp = file.stamp or claim.file.stamp
        self._number = claim.region
        self._was_idle = False  # loaded from a pickle while nobody had the file in use
        memory = view, _pin_mmap_beneath(view)
        title, names = f"the region of {backing.path!r}", segment._scope.names
        self._scope = Scope(title, attachment.waiters, (memory, claim), names)
        if view.c_contiguous:
            self._buf = view_of(self._address, extent.size, memory)
        else:
            self._buf = memoryview(view)

    @property
    def buf(self) -> memoryview:
        """The memory itself: bytes, unless the buffer has gaps between its items."""
        self._scope.open_waiters()
        return self._buf

    def mutex(self, offset: SupportsIndex, **options: "Unpack[MutexOptions]") -> Lock:
        """The mutex whose word is at this offset."""
        checked = Options("mutex", options)
        return self._single("mutex", offset, self._mutex_size(checked), checked).mutex()

    def rwlock(self, offset: SupportsIndex, **options: "Unpack[RWLockOptions]") -> RWLock:
        """The read-write lock whose 4 bytes are at this offset."""
        return self._single("rwlock", offset, 4, Options("rwlock", options)).rwlock()

    def mutexes(
        self,
        count: SupportsIndex | None = None,
        offset: SupportsIndex = 0,
        stride: SupportsIndex | None = None,
        **options: "Unpack[MutexOptions]",
    ) -> MutexArray:
        """Mutexes `stride` bytes apart. By default, one in each item of the buffer."""
        checked = Options("mutex", options)
        size = self._mutex_size(checked)
        count, offset, stride = run = self._extent.place(self._address, size, count, offset, stride)
        self._check_not_overwritten(size, *run)
        return self._site("mutexes", run, offset, stride, checked).mutexes(count, stride)

    def rwlocks(
        self,
        count: SupportsIndex | None = None,
        offset: SupportsIndex = 0,
        stride: SupportsIndex | None = None,
        **options: "Unpack[RWLockOptions]",
    ) -> RWLockArray:
        """Read-write locks `stride` bytes apart. By default, one in each item of the buffer."""
        checked = Options("rwlock", options)
        count, offset, stride = run = self._extent.place(self._address, 4, count, offset, stride)
        self._check_not_overwritten(4, *run)
        return self._site("rwlocks", run, offset, stride, checked).rwlocks(count, stride)

    def condition(self, offset: SupportsIndex, lock: Lock) -> Condition:
        """The condition whose 4 bytes are at this offset, over this mutex."""
        check_mutex(lock, self._scope)
        return self._single("condition", offset, 4, Options("condition", {}), lock).condition(lock)

    def semaphore(self, offset: SupportsIndex, **options: "Unpack[WaitOptions]") -> Semaphore:
        """The semaphore whose 8 bytes are at this offset. In zeroed memory, its value is 0."""
        return self._single("semaphore", offset, 8, Options("semaphore", options)).semaphore()

    def monitor(self, offset: SupportsIndex, **options: "Unpack[MonitorOptions]") -> Monitor:
        """The monitor whose 8 bytes are at this offset."""
        return self._single("monitor", offset, 8, Options("monitor", options)).monitor()

    def word(self, offset: SupportsIndex, size: SupportsIndex) -> AtomicWord:
        """An atomic integer of 1, 2, 4 or 8 bytes, for building further primitives."""
        size = whole_number("size", size, 1, 8)
        if size not in (1, 2, 4, 8):
            raise ValueError(f"a word's size is 1, 2, 4 or 8 bytes, not {size}")
        site = self._single("word", offset, size, Options("word", {}), size)
        return AtomicWord(site.origin, site.scope, site.address, size)

    def close(self) -> None:
        """Let go of the memory. Slices of `buf` keep it mapped for as long as they live."""
        self._scope.close()
        self._buf = memoryview(b"")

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
        return f"<lwshm region of {self._backing.path!r}, {self._extent.size} bytes>"

    def __reduce__(self) -> tuple[Any, ...]:
        memory = self._scope.borrow()
        backing = procmaps.backing_of(self._address, self._extent.size)  # it may have been renamed
        backing = reopening.vouched_for(backing, self._stamp)
        del memory  # only now: while the file is mapped, no other can get its inode
        return _reopen, (self._segment, backing, self._extent)

    def _mutex_size(self, options: Options) -> int:
        return mutex_algorithm(options, self._scope.open_waiters().slots.capacity).size

    def _single(
        self, method: str, offset: SupportsIndex, size: int, options: Options, *further: object
    ) -> Site:
        _, offset, _ = self._extent.place(self._address, size, 1, offset, size)
        if method == "monitor":
            self._check_not_overwritten(4, 2, offset, 4)
        elif method not in ("semaphore", "word"):
            self._check_not_overwritten(size, 1, offset, size)
        return self._site(method, (offset, *further), offset, 0, options)

    def _check_not_overwritten(self, size: int, count: int, offset: int, stride: int) -> None:
        """A file rewritten in place is the same file to the kernel, so only its words can tell."""
        if not self._was_idle or size != 4:  # in a smaller word, any value may be a lock's
            return
        with view_of(self._address, self._extent.size, self._scope.borrow()) as memory:
            starts = range(offset, offset + stride * min(count, _WORDS_CHECKED), stride)
            words = [memory[start : start + 4].cast("I")[0] for start in starts]
        if not reopening.are_locks(words, self._scope.open_waiters().slots.capacity):
            with contextlib.suppress(InUseError):
                self.close()  # or the next load would find the file in use
            raise reopening.overwritten(self._backing)

    def _site(
        self, method: str, arguments: tuple[object, ...], offset: int, stride: int, options: Options
    ) -> Site:
        self._scope.open_waiters()
        path, start = self._backing.path, self._backing.offset + offset

        def name_of(index: int | None) -> str:
            return f"{path}+{start + (index or 0) * stride}"

        origin = Origin(self, method, arguments, options, name_of)
        return Site(origin, self._scope, self._address + offset, self._number, start)


def over_buffer(segment: "Segment", attachment: Attachment, buffer: "Buffer | ArrayLike") -> Region:
    try:
        view = memoryview(buffer)  # type: ignore[arg-type]
    except TypeError:
        raise TypeError(
            f"a region needs a buffer, such as an mmap or a NumPy array, not "
            f"{type(buffer).__name__} (for a SharedMemory, pass its .buf)"
        ) from None
    try:
        if view.readonly:
            raise ValueError("this buffer is read-only; map it for writing")
        return Region(segment, attachment, view, Extent.of(view))
    except BaseException:
        view.release()  # or the traceback would stop the user from closing their mapping
        raise


def over_file(
    segment: "Segment",
    attachment: Attachment,
    path: "str | bytes | PathLike[str] | PathLike[bytes]",
    size: SupportsIndex | None,
) -> Region:
    path = fsdecode(path)
    if size is not None:
        size = whole_number("size", size, 1, layout.MAX_OFFSET)
        if not exists(path):  # now, since removing it later would race with others
            if not has_room(dirname(path) or ".", size):
                raise no_room(path, size)
            with addresses.needed_for(f"{size:,} bytes of {path!r}"):
                addresses.try_out(size + _PINS_ROOM)
    claim = view = None
    descriptor = _open(path, create=size is not None)
    try:
        status = posix.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise ValueError(f"{path!r} is not a regular file")
        size = max(size or 0, status.st_size)
        if not size:
            raise ValueError(f"{path!r} is empty; pass a size")
        # Mapped and claimed first, so that a file which is refused is not extended.
        with addresses.needed_for(f"{size:,} bytes of {path!r}"):
            view = _map(descriptor, 0, size)
            file = File.of(procmaps.backing_of(procmaps.address_of(view), 1), descriptor)
            claim = claims.claim(attachment, file, descriptor)
        reserve(descriptor, size)
        return Region(segment, attachment, view, Extent(size), descriptor)
    except BaseException:
        if view is not None:
            view.release()  # a traceback must not keep the mapping
        raise
    finally:
        del claim  # nor this
        posix.close(descriptor)


def _open(path: str, create: bool) -> int:
    try:
        return posix.open(path, posix.O_RDWR | (posix.O_CREAT if create else 0), 0o666)
    except FileNotFoundError:
        if create:
            raise
    raise FileNotFoundError(errno.ENOENT, "no such file; pass a size to create it", path)


def _pin_mmap_beneath(view: memoryview) -> memoryview | None:
    """A NumPy array refers to its mmap without pinning it, so `close` could unmap our words."""
    owner: object = view
    while owner is not None and not isinstance(owner, mmap.mmap):
        owner = owner.obj if isinstance(owner, memoryview) else _base_of(owner)
    return None if owner is None else memoryview(owner)


def _base_of(owner: object) -> object:
    return getattr(owner, "base", None) if hasattr(owner, "__array_interface__") else None


def _map(descriptor: int, offset: int, size: int) -> memoryview:
    skipped = offset % mmap.PAGESIZE
    mapping = Mapping(descriptor, skipped + size, offset - skipped)
    return view_of(mapping.address + skipped, size, mapping)


def _check_within_file(descriptor: int, backing: Backing, extent: Extent) -> None:
    if posix.fstat(descriptor).st_size < backing.offset + extent.size:
        raise ValueError(f"{backing.path!r} is shorter than the region; extend the file first")


def _reopen(segment: "Segment", backing: Backing, extent: Extent) -> Region:
    descriptor = posix.open(backing.path, posix.O_RDWR)
    try:
        attachment = segment._attachment()
        identity = attachment.file.header.identity
        in_use = any(marks.is_marked(descriptor, identity, as_twin=twin) for twin in (False, True))
        reopening.check(descriptor, backing, in_use)
        with addresses.needed_for(f"{extent.size:,} bytes of {backing.path!r}"):
            view = _map(descriptor, backing.offset, extent.size)
        region = Region(segment, attachment, view, extent, descriptor)
        region._was_idle = not in_use
        return segment._adopt(region)
    finally:
        posix.close(descriptor)
