"""The paper's chained hash table, with a read-write lock in each bucket's head.

An operation holds one lock at a time. A node's home is its bucket. A chain may have strays in it,
which look-ups pass over and the next removal takes out.

A node has room for two values. A new one is written beside the old and takes over by one store, so
replacing needs no free node.
"""

from collections.abc import Callable

from .._handles.location import Location
from .._memory import layout
from .._system import machine
from .._words.rwlock import RWLOCK
from ..errors import NotOwnerError
from . import structure
from .lockset import LockSet
from .pool import Pool
from .structure import Structure


class Chains(Structure):
    def __init__(self, location: Location, sizes: int) -> None:
        Structure.__init__(self, location, "hash table", sizes)
        first, stride = layout.buckets_end(sizes), layout.table_stride(sizes)
        self.pool = Pool(self.title, location.address, self.capacity, first, stride)
        buckets = layout.marks_end(sizes)
        self.source = structure.locks_at(
            location, RWLOCK, buckets + layout.BUCKET_LOCK, layout.BUCKET_SIZE
        )
        self.lock_count = self.capacity
        self.buckets = location.address + buckets
        self.cursor = 0  # the bucket at which `pop_any` begins to look; any will do

    def unlink_strays(self, lockset: LockSet, home: int) -> None:
        link = self.head_of(home)
        for _ in range(self.capacity + 1):
            node = self.follow(link)
            if not node:
                return
            if self.pool.is_present(node):
                link = self.link_in(node)
            else:
                # From here, survivors find the stray only when they run out of nodes.
                machine.store32(link, self.follow(self.link_in(node)))
                self.pool.free(node)
        raise self.pool.broken("a chain with no end")

    # ---- Fields

    def checked_key(self, key: object) -> bytes:
        return self.checked("key", key, layout.key_size_of(self.sizes))

    def checked_value(self, value: object) -> bytes:
        return self.checked("value", value, layout.item_size_of(self.sizes))

    def bucket_for(self, key: bytes) -> int:
        digest = layout.EMPTY_DIGEST
        for byte in key:
            digest = layout.digest_with(digest, byte)
        return layout.bucket_of(digest, self.capacity)

    def head_of(self, bucket: int) -> int:
        """A link is the address of a node's number."""
        return self.buckets + bucket * layout.BUCKET_SIZE + layout.BUCKET_FIRST

    def link_in(self, node: int) -> int:
        return self.pool.address(node) + layout.NODE_NEXT

    def follow(self, link: int) -> int:
        node = machine.load(link, 4)
        if node > self.capacity:
            raise self.pool.broken("a link that leads outside it")
        return node

    def key_of(self, node: int) -> bytes:
        length = machine.load(self.pool.address(node) + layout.NODE_LENGTH, 4)
        if length > layout.key_size_of(self.sizes):
            raise self.pool.broken("a key that is too long")
        return machine.read_bytes(self.pool.address(node) + layout.TABLE_KEY, length)

    def value_of(self, node: int) -> bytes:
        field = machine.load(self.pool.address(node) + layout.TABLE_VALUE, 4)
        if layout.length_of(field) > layout.item_size_of(self.sizes):
            raise self.pool.broken("a value that is too long")
        side = layout.side_offset(self.sizes, layout.side_in(field))
        return machine.read_bytes(self.pool.address(node) + side, layout.length_of(field))

    def set_value(self, node: int, value: bytes) -> None:
        address = self.pool.address(node)
        side = layout.side_in(machine.load(address + layout.TABLE_VALUE, 4)) ^ 1
        machine.write_bytes(address + layout.side_offset(self.sizes, side), value)
        # Last: until now, survivors read the other side.
        machine.store32(address + layout.TABLE_VALUE, layout.make_value(len(value), side))

    def next_in_use(self, bucket: int) -> int:
        """The first from here on that has a chain, or the capacity. It takes no lock."""
        memory = self.source.scope.borrow()
        while bucket < self.capacity and not machine.load(self.head_of(bucket), 4):
            bucket += 1
        del memory
        return bucket

    # ---- With the bucket held

    def find(self, bucket: int, key: bytes) -> int:
        """The key's node, or 0."""
        length = len(key)
        node = self.follow(self.head_of(bucket))
        for _ in range(self.capacity + 1):
            if not node:
                return 0
            address = self.pool.address(node)
            if (
                machine.load(address + layout.NODE_LENGTH, 4) == length
                and machine.has_bytes(address + layout.TABLE_KEY, key)
                and self.pool.is_present(node)
            ):
                return node
            node = self.follow(self.link_in(node))
        raise self.pool.broken("a chain with no end")

    def entries(self, bucket: int) -> list[int]:
        nodes: list[int] = []
        node = self.follow(self.head_of(bucket))
        for _ in range(self.capacity + 1):
            if not node:
                return nodes
            if self.pool.is_present(node):
                nodes.append(node)
            node = self.follow(self.link_in(node))
        raise self.pool.broken("a chain with no end")

    def reserve(self, lockset: LockSet, bucket: int, key: bytes) -> int:
        """Take the bucket. Gives the key's node, or else one that is claimed for it."""
        while True:
            lockset.take(bucket, layout.WRITE)
            node = self.find(bucket, key) or self.pool.claim(bucket)
            if node:
                return node
            self.make_room(lockset)

    def fill(self, bucket: int, node: int, key: bytes, value: bytes) -> None:
        """Store into a node that `reserve` gave."""
        self.set_value(node, value)
        if self.pool.is_present(node):
            return
        # Nothing leads to it yet.
        machine.store32(self.pool.address(node) + layout.NODE_LENGTH, len(key))
        machine.write_bytes(self.pool.address(node) + layout.TABLE_KEY, key)
        machine.store32(self.link_in(node), self.follow(self.head_of(bucket)))
        machine.store32(self.head_of(bucket), node)  # survivors find a stray
        self.pool.add(node)

    def cut_out(self, lockset: LockSet, bucket: int, node: int) -> bytes:
        value = self.value_of(node)
        self.pool.remove(node, bucket)
        self.unlink_strays(lockset, bucket)
        return value


# ---- Operations, for `Structure.run`. Keys and values have been checked.


def get(lockset: LockSet, key: bytes, unused: None) -> bytes | None:
    chains = chains_of(lockset)
    node = look_up(chains, lockset, key)
    return chains.value_of(node) if node else None


def contains(lockset: LockSet, key: bytes, unused: None) -> bool:
    return look_up(chains_of(lockset), lockset, key) != 0


def look_up(chains: Chains, lockset: LockSet, key: bytes) -> int:
    bucket = chains.bucket_for(key)
    lockset.take(bucket, layout.READ)
    return chains.find(bucket, key)


def put(lockset: LockSet, key: bytes, value: bytes) -> None:
    chains = chains_of(lockset)
    bucket = chains.bucket_for(key)
    chains.fill(bucket, chains.reserve(lockset, bucket, key), key, value)


def put_if_absent(lockset: LockSet, key: bytes, value: bytes) -> bytes:
    chains = chains_of(lockset)
    bucket = chains.bucket_for(key)
    node = chains.reserve(lockset, bucket, key)
    if chains.pool.is_present(node):
        return chains.value_of(node)
    chains.fill(bucket, node, key, value)
    return value


def modify(lockset: LockSet, key: bytes, function: Callable[[bytes | None], object]) -> bytes:
    """The node is found first, so that the function runs once, and never in vain."""
    chains = chains_of(lockset)
    bucket = chains.bucket_for(key)
    node = chains.reserve(lockset, bucket, key)
    old = chains.value_of(node) if chains.pool.is_present(node) else None
    try:
        value = chains.checked_value(lockset.call_out(function, old))
    except BaseException:
        if old is None and not lockset.is_inherited():
            chains.pool.free(node)  # or it would stay a stray until nodes ran out
        raise
    if lockset.is_inherited():
        raise NotOwnerError("the function given to modify forked; in the child, modify again")
    chains.fill(bucket, node, key, value)
    return value


def pop(lockset: LockSet, key: bytes, unused: None) -> bytes | None:
    chains = chains_of(lockset)
    bucket = chains.bucket_for(key)
    lockset.take(bucket, layout.WRITE)
    node = chains.find(bucket, key)
    return chains.cut_out(lockset, bucket, node) if node else None


def pop_any(lockset: LockSet, unused: None, also_unused: None) -> tuple[bytes, bytes] | None:
    """None only if the table was empty at some moment, which one pass could not tell."""
    chains = chains_of(lockset)
    bucket = chains.cursor
    while True:
        version = chains.pool.version()
        if not chains.pool.count():
            return None
        whole_pass = bucket == 0
        bucket = chains.next_in_use(bucket)
        while bucket < chains.capacity:
            lockset.take(bucket, layout.WRITE)
            chains.unlink_strays(lockset, bucket)
            node = chains.follow(chains.head_of(bucket))
            if node:
                chains.cursor = bucket
                return chains.key_of(node), chains.cut_out(lockset, bucket, node)
            lockset.drop_all()
            bucket = chains.next_in_use(bucket + 1)
        if whole_pass and chains.pool.version() == version:
            raise chains.pool.broken("lost some of its items")
        bucket = 0


def copy_keys(lockset: LockSet, bucket: int, unused: None) -> list[bytes]:
    chains = chains_of(lockset)
    lockset.take(bucket, layout.READ)
    return [chains.key_of(node) for node in chains.entries(bucket)]


def copy_items(lockset: LockSet, bucket: int, unused: None) -> list[tuple[bytes, bytes]]:
    chains = chains_of(lockset)
    lockset.take(bucket, layout.READ)
    return [(chains.key_of(node), chains.value_of(node)) for node in chains.entries(bucket)]


def chains_of(lockset: LockSet) -> Chains:
    return lockset.structure  # type: ignore[return-value]
