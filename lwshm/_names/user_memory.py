"""Claiming the user's shared memory, from a buffer, a path or a pickle, for locks to go in.

On an error, what was claimed goes with its last reference: callers use `keeps_nothing_on_error`.
"""

from __future__ import annotations

import contextlib
import errno
import mmap
import stat

from .._memory import layout
from .._memory.growth import has_room, no_room, reserve
from .._system import file_identity, mapping, procmaps
from .._system.arguments import whole_number
from .._system.descriptors import OpenFile
from .._system.file_identity import File
from .._system.frozen import Frozen
from .._system.mapping import Mapping, view_of
from .._system.procmaps import Backing
from .._system.unpatched import dirname, exists, fsdecode, posix
from ..errors import LimitError
from . import claims, marks, pickled_files
from .attachment import Attachment
from .extent import Extent

TYPE_CHECKING = False
if TYPE_CHECKING:
    from os import PathLike
    from typing import Any, SupportsIndex

    from .._system.type_names import ArrayLike, Buffer


_PINS_ROOM = 4 * mmap.PAGESIZE  # a claim's pins are mappings too


class ClaimedMemory:
    """It stays mapped, and its file stays tied to the segment, for as long as this lives."""

    def __init__(
        self,
        attachment: Attachment,
        view: memoryview,
        extent: Extent,
        descriptor: int | None = None,
    ) -> None:
        self.extent = extent
        self.address = procmaps.address_of(view)
        self.backing = backing = procmaps.backing_of(self.address, extent.size)
        if backing.offset + extent.size > layout.MAX_OFFSET:
            raise LimitError("locks must lie in the first 16 TiB of a file")
        with (
            mapping.NeededFor(f"a region of {backing.path!r}"),
            file_identity.opened(backing, self.address)
            if descriptor is None
            else contextlib.nullcontext(descriptor) as descriptor,
        ):
            if descriptor is not None:
                _check_within_file(descriptor, backing, extent)
            file = File.of(backing, descriptor)
            self.claim = claims.claim(attachment, file, descriptor)
        self.stamp = file.stamp or self.claim.file.stamp
        self.was_idle = False  # loaded from a pickle while nobody had the file in use
        self._view, self._beneath = view, _pin_mmap_beneath(view)

    def buffer(self) -> memoryview:
        """It keeps the memory mapped, but not the claim."""
        if self._view.c_contiguous:
            return view_of(self.address, self.extent.size, (self._view, self._beneath))
        return memoryview(self._view)

    def is_shaped(self) -> bool:
        """Whether it has rows or structured items, and is not just a run of numbers or bytes."""
        return self._view.ndim != 1 or self.item_format().startswith("T")

    def item_size(self) -> int:
        """Of what lies along its first axis."""
        whole = 1 if self._view.ndim else self._view.itemsize
        return self.extent.item_size or self.extent.stride or whole

    def read_word(self, offset: int) -> int:
        with view_of(self.address + offset, layout.WORD_SIZE, self) as word:
            return word.cast("I")[0]

    def item_format(self) -> str:
        return self._view.format

    def pickled(self) -> PickledMemory:
        backing = procmaps.backing_of(self.address, self.extent.size)  # it may have been renamed
        return PickledMemory(pickled_files.vouched_for(backing, self.stamp), self.extent)


class PickledMemory(Frozen):
    """What a region's pickle has in place of a buffer."""

    backing: Backing
    extent: Extent


def of_buffer(attachment: Attachment, buffer: Buffer | ArrayLike) -> ClaimedMemory:
    if isinstance(buffer, PickledMemory):
        return _of_pickle(attachment, buffer.backing, buffer.extent)
    try:
        view = _view_of_any_type(buffer)
    except TypeError:
        raise TypeError(
            f"a region needs a buffer, such as an mmap or a NumPy array, not "
            f"{type(buffer).__name__} (for a SharedMemory or a region, pass its .buf)"
        ) from None
    if view.readonly:
        raise ValueError("this buffer is read-only; map it for writing")
    return ClaimedMemory(attachment, view, Extent.of(view))


def _view_of_any_type(buffer: Any) -> memoryview:
    try:
        return memoryview(buffer)
    except ValueError:  # NumPy exports no dates or times, but will export their bytes
        if getattr(getattr(buffer, "dtype", None), "hasobject", True):
            raise
    return memoryview(buffer.view(f"V{buffer.itemsize}"))


def of_file(
    attachment: Attachment,
    path: str | bytes | PathLike[str] | PathLike[bytes],
    size: SupportsIndex | None,
) -> ClaimedMemory:
    path = fsdecode(path)
    if size is not None:
        size = whole_number("size", size, 1, layout.MAX_OFFSET)
        if not exists(path):  # now, since removing it later would race with others
            if not has_room(dirname(path) or ".", size):
                raise no_room(path, size)
            with mapping.NeededFor(f"{size:,} bytes of {path!r}"):
                mmap.mmap(-1, size + _PINS_ROOM, mmap.MAP_PRIVATE, 0).close()  # takes no memory
    with _open(path, create=size is not None) as descriptor:
        status = posix.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode):
            raise ValueError(f"{path!r} is not a regular file")
        size = max(size or 0, status.st_size)
        if not size:
            raise ValueError(f"{path!r} is empty; pass a size")
        # Mapped and claimed first, so that a file which is refused is not extended.
        with mapping.NeededFor(f"{size:,} bytes of {path!r}"):
            view = _map(descriptor, 0, size)
            file = File.of(procmaps.backing_of(procmaps.address_of(view), 1), descriptor)
            claim = claims.claim(attachment, file, descriptor)
        reserve(descriptor, size)
        memory = ClaimedMemory(attachment, view, Extent(size), descriptor)
        del claim  # only now that the memory has it too
        return memory


def _of_pickle(attachment: Attachment, backing: Backing, extent: Extent) -> ClaimedMemory:
    with OpenFile(backing.path, posix.O_RDWR) as descriptor:
        identity = attachment.file.header.identity
        in_use = any(marks.is_marked(descriptor, identity, as_twin=twin) for twin in (False, True))
        pickled_files.check(descriptor, backing, in_use)
        with mapping.NeededFor(f"{extent.size:,} bytes of {backing.path!r}"):
            view = _map(descriptor, backing.offset, extent.size)
        memory = ClaimedMemory(attachment, view, extent, descriptor)
        memory.was_idle = not in_use
        return memory


def _open(path: str, create: bool) -> OpenFile:
    try:
        return OpenFile(path, posix.O_RDWR | (posix.O_CREAT if create else 0), 0o666)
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
