"""The segment's names: a trie that is read without a lock and grows by a single store."""

from __future__ import annotations

import contextlib
import struct
import zlib
from collections.abc import Iterator

from .._memory import layout
from .._memory.arena import Arena
from .._system.arguments import shortened, whole_number
from .._system.digest import digest
from .._system.frozen import Frozen
from ..errors import SegmentFormatError, damaged
from .attachment import Attachment

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import SupportsIndex


_FIELDS = struct.Struct(layout.NAME_ENTRY_STRUCT)
_FIELDS_AT = 8 * layout.NAME_CHILDREN
_NAME_AT = _FIELDS_AT + _FIELDS.size
_CHECKSUM_SIZE = 4
_DEEPEST = 64  # two names share a path this long only if their whole hashes collide many times

# How each kind is called, and the bytes that one takes.
_KINDS = {
    layout.KIND_MUTEX: ("mutex", 4),
    layout.KIND_MUTEX_2: ("2-byte mutex", 2),
    layout.KIND_MUTEX_1: ("1-byte mutex", 1),
    layout.KIND_RWLOCK: ("rwlock", 4),
    layout.KIND_CONDITION: ("condition", 8),
    layout.KIND_SEMAPHORE: ("semaphore", 8),
    layout.KIND_MONITOR: ("monitor", 8),
    layout.KIND_EVENT: ("event", 8),
    layout.KIND_BARRIER: ("barrier", 8),
    layout.KIND_BUFFER: ("buffer", 1),
    layout.KIND_CELLS: ("cell", layout.CELL_SIZE),
    layout.KIND_KEYED_MUTEXES: ("table of keyed mutexes", layout.KEY_TABLE_SIZE),
    layout.KIND_KEYED_RWLOCKS: ("table of keyed rwlocks", layout.KEY_TABLE_SIZE),
}
KEYED_KINDS = layout.KIND_KEYED_MUTEXES, layout.KIND_KEYED_RWLOCKS
_NEWER_KIND = ("lock of a newer lwshm", 0)


class Shape(Frozen):
    """What a name stands for."""

    kind: int
    count: int = 1  # of locks, of a buffer's bytes or of a barrier's parties; a structure's sizes
    is_array: bool = False

    @property
    def stride(self) -> int:
        return _KINDS.get(self.kind, _NEWER_KIND)[1]

    @property
    def nbytes(self) -> int:
        return self.stride if self.kind == layout.KIND_BARRIER else self.count * self.stride

    def suffix(self, offset: int) -> str:
        """What follows the name, for the lock at this offset in the payload."""
        return f"[{offset // self.stride}]" if self.is_array and self.stride else ""

    def __str__(self) -> str:
        kind = _KINDS.get(self.kind, _NEWER_KIND)[0]
        if self.kind == layout.KIND_BUFFER:
            return f"a buffer of {self.count} bytes"
        if self.kind == layout.KIND_BARRIER:
            return f"a barrier of {self.count} parties"
        article = "an" if self.kind == layout.KIND_EVENT else "a"
        return f"a {kind} array of {self.count}" if self.is_array else f"{article} {kind}"


class ListShape(Shape):
    @classmethod
    def checked(cls, capacity: SupportsIndex, item_size: SupportsIndex) -> ListShape:
        sizes = layout.make_sizes(
            whole_number("capacity", capacity, 1, layout.MAX_CAPACITY),
            0,
            whole_number("item_size", item_size, 0, layout.MAX_ITEM_SIZE),
        )
        return cls(layout.KIND_LIST, sizes)

    @property
    def arguments(self) -> tuple[int, int]:
        return layout.capacity_of(self.count), layout.item_size_of(self.count)

    @property
    def nbytes(self) -> int:
        return layout.list_bytes(self.count)

    def suffix(self, offset: int) -> str:
        node = (offset - layout.marks_end(self.count)) // layout.list_stride(self.count)
        ends = {layout.HEAD: "[head]", layout.capacity_of(self.count) + 1: "[tail]"}
        return ends.get(node, f"[node {node}]")

    def __str__(self) -> str:
        return "a linked list of capacity {} and item_size {}".format(*self.arguments)


class TableShape(Shape):
    @classmethod
    def checked(
        cls, capacity: SupportsIndex, key_size: SupportsIndex, value_size: SupportsIndex
    ) -> TableShape:
        sizes = layout.make_sizes(
            whole_number("capacity", capacity, 1, layout.MAX_CAPACITY),
            whole_number("key_size", key_size, 0, layout.MAX_KEY_SIZE),
            whole_number("value_size", value_size, 0, layout.MAX_ITEM_SIZE),
        )
        return cls(layout.KIND_TABLE, sizes)

    @property
    def arguments(self) -> tuple[int, int, int]:
        sizes = self.count
        return layout.capacity_of(sizes), layout.key_size_of(sizes), layout.item_size_of(sizes)

    @property
    def nbytes(self) -> int:
        return layout.table_bytes(self.count)

    def suffix(self, offset: int) -> str:
        return f"[bucket {(offset - layout.marks_end(self.count)) // layout.BUCKET_SIZE}]"

    def __str__(self) -> str:
        return "a hash table of capacity {}, key_size {} and value_size {}".format(*self.arguments)


_STRUCTURES: dict[int, type[Shape]] = {layout.KIND_LIST: ListShape, layout.KIND_TABLE: TableShape}


class Entry(Frozen):
    name: bytes
    shape: Shape
    payload: int  # its offset

    def has(self, offset: int) -> bool:
        return self.payload <= offset < self.payload + self.shape.nbytes


def payload_of(attachment: Attachment, name: str, shape: Shape, first_word: int = 0) -> int:
    """The offset of what the name stands for. At first use it is made, with this u64 first."""
    encoded = _encode(name)
    _, entry = _find(attachment.arena, encoded)
    if entry is None:
        with attachment.editing():
            link, entry = _find(attachment.arena, encoded)
            if entry is None:
                entry = _add(attachment.arena, link, encoded, shape, first_word)
    if entry.shape != shape:
        raise ValueError(f"{name!r} is {entry.shape}, not {shape}; use another name")
    return entry.payload


def name_behind(name: str, kind: int) -> str:
    """Where a table of keyed locks lies. Its own name has only its kind.

    So `lwshm run` can take a key before any program has said whether the name is a table's.
    """
    if len(_encode(name)) > layout.MAX_NAME_BYTES - 2:
        raise ValueError(f"a table's name is at most 253 bytes: {shortened(name)}")
    return f"{name}\0{'m' if kind == layout.KIND_KEYED_MUTEXES else 'r'}"


def look_up(arena: Arena, name: str) -> Entry | None:
    return _find(arena, _encode(name))[1]


def entry_near(arena: Arena, offset: int) -> Entry | None:
    """The entry whose payload has this offset, if it begins just before, as a mutex's does."""
    nearest = offset - offset % layout.HEAP_ALIGNMENT
    farthest = nearest - _NAME_AT - layout.MAX_NAME_BYTES - layout.HEAP_ALIGNMENT
    for start in range(nearest, max(0, farthest), -layout.HEAP_ALIGNMENT):
        with contextlib.suppress(SegmentFormatError):
            entry = _read(arena, start)
            if entry.has(offset):
                return entry
    return None


def entries(arena: Arena) -> Iterator[Entry]:
    return (_read(arena, arena.load(link)) for link in _links(arena))


def cut_broken_links(arena: Arena) -> None:
    """Forget the names whose entries never reached the disk."""
    for link in _links(arena):
        offset = arena.load(link)
        try:
            _read(arena, offset)
        except SegmentFormatError:
            arena.cas(link, offset, 0)


def _links(arena: Arena) -> Iterator[int]:
    """Those that lead to an entry. The caller checks it, or cuts the link, before the next."""
    roots = memoryview(arena.read(layout.NAME_ROOTS, 8 << layout.NAME_ROOT_BITS)).cast("Q")
    links = [layout.NAME_ROOTS + 8 * number for number, root in enumerate(roots) if root]
    seen = set()
    while links:
        link = links.pop()
        offset = arena.load(link)
        if offset in seen:
            raise damaged("its names form a loop")
        if offset:
            seen.add(offset)
            yield link
            if arena.load(link) == offset:
                links += range(offset, offset + _FIELDS_AT, 8)


def decode(name: bytes) -> str:
    return name.decode("utf-8", "surrogatepass")


def _encode(name: str) -> bytes:
    if not isinstance(name, str):
        raise TypeError(f"a name must be str, not {type(name).__name__}")
    encoded = name[: layout.MAX_NAME_BYTES + 1].encode("utf-8", "surrogatepass")
    if len(encoded) > layout.MAX_NAME_BYTES:
        raise ValueError(f"a name is at most {layout.MAX_NAME_BYTES} bytes: {shortened(name)}")
    return encoded


def _find(arena: Arena, name: bytes) -> tuple[int, Entry | None]:
    """The link that leads to the name, or would, and its entry."""
    path = digest(name)
    path, root = divmod(path, 1 << layout.NAME_ROOT_BITS)
    link = layout.NAME_ROOTS + 8 * root
    for _ in range(_DEEPEST):
        offset = arena.load(link)
        if not offset:
            return link, None
        if _checked_fields(arena, offset)[0] == name:
            return link, _read(arena, offset)
        path, child = divmod(path, layout.NAME_CHILDREN)
        link = offset + 8 * child
    raise damaged("its names form a loop")


def _checked_fields(arena: Arena, offset: int) -> tuple[bytes, int, int, int]:
    """Name, kind, count and whether it is an array."""
    if arena.holds(offset, _NAME_AT):
        fields = arena.read(offset + _FIELDS_AT, _FIELDS.size)
        checksum, kind, is_array, length, count = _FIELDS.unpack(fields)
        if arena.holds(offset, _NAME_AT + length):
            name = arena.read(offset + _NAME_AT, length)
            if checksum == zlib.crc32(fields[_CHECKSUM_SIZE:] + name):
                return name, kind, count, is_array
    raise damaged("one of its names is unreadable")


def _read(arena: Arena, offset: int) -> Entry:
    name, kind, count, is_array = _checked_fields(arena, offset)
    shape = _STRUCTURES.get(kind, Shape)(kind, count, bool(is_array))
    start = _payload_start(len(name), shape)
    if shape.nbytes > layout.MAX_OFFSET or not arena.holds(offset, start + shape.nbytes):
        raise damaged("one of its names lies outside the file")
    return Entry(name, shape, offset + start)


def _add(arena: Arena, link: int, name: bytes, shape: Shape, first_word: int) -> Entry:
    start = _payload_start(len(name), shape)
    offset = arena.allocate(start + shape.nbytes)
    fields = (shape.kind, shape.is_array, len(name), shape.count)
    checksum = zlib.crc32(_FIELDS.pack(0, *fields)[_CHECKSUM_SIZE:] + name)
    arena.write(offset + _FIELDS_AT, _FIELDS.pack(checksum, *fields) + name)
    if first_word:
        arena.store(offset + start, first_word)
    arena.store(link, offset)  # last: until now, survivors see no such name
    return Entry(name, shape, offset + start)


def _payload_start(name_length: int, shape: Shape) -> int:
    end = _NAME_AT + name_length
    return end + -end % (8 if shape.nbytes <= 8 else layout.HEAP_ALIGNMENT)
