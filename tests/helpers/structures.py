"""What the tests of the list and the table share: one face for both, and their raw memory."""

import contextlib

import pytest

import lwshm
from lwshm._handles.location import Location
from lwshm._memory import layout
from lwshm._names import catalogue
from lwshm._words.options import Options, Origin
from lwshm.primitives import make_mutex
from lwshm.segment import attachment_of

SIZE = 8


class ListKind:
    name = "list"

    def open(self, segment, capacity, name="s"):
        return segment.linked_list(name, capacity, SIZE)

    def add(self, chain, item):
        chain.append(item)

    def take(self, chain):
        return chain.popleft()


class TableKind:
    name = "table"

    def open(self, segment, capacity, name="s"):
        return segment.hash_table(name, capacity, SIZE, SIZE)

    def add(self, table, item):
        table[item] = item

    def take(self, table):
        return table.popitem()[0]


LIST, TABLE = ListKind(), TableKind()
both_kinds = pytest.mark.parametrize("kind", [LIST, TABLE], ids=lambda kind: kind.name)


def refuses(error, function, *arguments, match=None):
    with pytest.raises(error, match=match):
        function(*arguments)


def fill(kind, structure):
    """Add items until it is full. Gives the length that it then has."""
    with contextlib.suppress(lwshm.LimitError):
        for number in range(10_000):
            kind.add(structure, b"+%d" % number)
    assert len(structure) == len(list(structure))
    return len(structure)


def memory_of(segment, name="s"):
    arena = attachment_of(segment).arena
    entry = catalogue.look_up(arena, name)
    return arena.view(entry.payload, entry.shape.nbytes)


def node_lock(segment, number, name="s"):
    """The mutex in a list's node, which no caller of the list can keep."""
    arena = attachment_of(segment).arena
    entry = catalogue.look_up(arena, name)
    sizes = entry.shape.count
    offset = entry.payload + layout.marks_end(sizes) + layout.LIST_LOCK
    offset += number * layout.list_stride(sizes)
    origin = Origin(None, "", (), Options("mutex", {}), str)
    return make_mutex(Location(origin, segment._scope, arena.base + offset, 0, offset))


def busy_locks(segment):
    """The pids that hold and that await each lock in use, by its name."""
    return {
        lock.name: ([p.pid for p in lock.holders], [p.pid for p in lock.waiters])
        for lock in segment.snapshot().locks
        if lock.holders or lock.waiters
    }


def bucket_of(key, buckets):
    """As the format defines it, and owing nothing to the product."""
    digest = 14695981039346656037
    for byte in key:
        digest = (digest ^ byte) * 1099511628211 % 2**64
    mixed = (digest ^ digest >> 32) * 0x9E3779B97F4A7C15 % 2**64
    return mixed // 2**32 * buckets // 2**32


def keys_in(bucket, buckets):
    keys = (b"k%d" % number for number in range(50 * buckets))
    return [key for key in keys if bucket_of(key, buckets) == bucket]
