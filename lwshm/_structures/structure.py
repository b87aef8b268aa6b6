"""What the list and the table have in common: a pool of nodes, a run of locks, and operations.

Both link a node before it becomes present, and unlink it after it has ceased to be. So whatever
instruction is a thread's last, the links lead to every item, and at worst to a stray as well.
"""

from collections.abc import Callable
from typing import Any

from .._handles.handle import Source
from .._handles.location import Location
from .._memory import layout
from .._words.options import Options
from .._words.word import Algorithm
from .lockset import LockSet
from .pool import Pool

# For a stray whose thread may be stopped: after this, another node may have come free.
STRAY_PATIENCE = 50_000_000


class Structure:
    pool: Pool
    source: Source
    lock_count: int

    def __init__(self, location: Location, kind: str, sizes: int) -> None:
        self.origin = location.origin
        self.title = f"{kind} {location.origin.name_of(None)!r}"
        self.sizes = sizes
        self.capacity = layout.capacity_of(sizes)

    def length(self) -> int:
        memory = self.source.scope.borrow()
        count = self.pool.count()
        del memory
        return count

    def run(self, operation: Callable[[LockSet, Any, Any], Any], first: Any, second: Any) -> Any:
        """An operation leaves its locks for this to release."""
        lockset = LockSet(self, self.source)
        try:
            try:
                result = operation(lockset, first, second)
                lockset.drop_all()
            except BaseException:
                lockset.abandon()
                raise
        except BaseException:  # an interrupt can cut the clearing up after an ordinary error
            lockset.abandon()
            raise
        return result

    def make_room(self, lockset: LockSet) -> None:
        """It is not full, but no node was free: see one stray home, or take it from the dead."""
        lockset.drop_all()  # its lock may come anywhere in the order
        node = self.pool.find_stray()
        field = self.pool.home_field(node) if node else 0
        if field > self.lock_count:
            raise self.pool.broken("a node that belongs nowhere")
        if field and lockset.take_within(field - 1, layout.WRITE, STRAY_PATIENCE):
            self.unlink_strays(lockset, field - 1)
            if self.pool.is_abandoned(node, field - 1):
                self.pool.free(node)
            lockset.drop_all()

    def unlink_strays(self, lockset: LockSet, home: int) -> None:
        """Unlink and free the linked strays of this lock, which is held."""
        raise NotImplementedError

    def checked(self, what: str, data: object, limit: int) -> bytes:
        if type(data) is not bytes:
            if not isinstance(data, (bytes, bytearray, memoryview)):
                raise TypeError(f"the {what} must be bytes, not {type(data).__name__}")
            data = memoryview(data).tobytes()
        length = len(data)
        if length > limit:
            raise ValueError(
                f"the {what} has {length:,} bytes, and {self.title} has {what}_size {limit:,}"
            )
        return data


def locks_at(location: Location, algorithm: Algorithm, offset: int, stride: int) -> Source:
    given = {**location.origin.options.given, "on_owner_death": ignore_death}
    origin = location.origin.__replace__(options=Options("mutex", given))
    key = layout.make_key(location.region, location.offset + offset, algorithm.kind)
    return Source(origin, location.scope, algorithm, location.address + offset, key, stride)


def ignore_death(lock: object) -> None:
    """A stray shows by its own status, so an exception, which leaves no notice, is covered too."""
