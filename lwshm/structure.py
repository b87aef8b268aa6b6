"""What the list and the table have in common: a pool of nodes, a run of locks, and operations.

Both link a node before it becomes present, and unlink it after it has ceased to be. So whatever
instruction is a thread's last, the links lead to every item, and at worst to a stray as well.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from . import layout
from .grip import Grip
from .handle import Source
from .options import Options
from .pool import Pool
from .sites import Site
from .word import Algorithm

# For a stray whose thread may be stopped: after this, another node may have come free.
STRAY_PATIENCE = 50_000_000


class Structure:
    pool: Pool
    source: Source
    lock_count: int

    def __init__(self, site: Site, kind: str, sizes: int) -> None:
        self.origin = site.origin
        self.title = f"{kind} {site.origin.name_of(None)!r}"
        self.sizes = sizes
        self.capacity = layout.capacity_of(sizes)

    def length(self) -> int:
        memory = self.source.scope.borrow()
        count = self.pool.count()
        del memory
        return count

    def run(self, operation: Callable[[Grip, Any, Any], Any], first: Any, second: Any) -> Any:
        """An operation leaves its locks for this to release."""
        grip = Grip(self, self.source)
        try:
            try:
                result = operation(grip, first, second)
                grip.drop_all()
            except BaseException:
                grip.abandon()
                raise
        except BaseException:  # an interrupt can cut the clearing up after an ordinary error
            grip.abandon()
            raise
        return result

    def make_room(self, grip: Grip) -> None:
        """It is not full, but no node was free: see one stray home, or take it from the dead."""
        grip.drop_all()  # its lock may come anywhere in the order
        node = self.pool.find_stray()
        field = self.pool.home_field(node) if node else 0
        if field > self.lock_count:
            raise self.pool.broken("a node that belongs nowhere")
        if field and grip.take_within(field - 1, layout.WRITE, STRAY_PATIENCE):
            self.unlink_strays(grip, field - 1)
            if self.pool.is_abandoned(node, field - 1):
                self.pool.free(node)
            grip.drop_all()

    def unlink_strays(self, grip: Grip, home: int) -> None:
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


def locks_at(site: Site, algorithm: Algorithm, offset: int, stride: int) -> Source:
    given = {**site.origin.options.given, "on_owner_death": ignore_death}
    origin = replace(site.origin, options=Options("mutex", given))
    key = layout.make_key(site.region, site.offset + offset, algorithm.kind)
    return Source(origin, site.scope, algorithm, site.address + offset, key, stride)


def ignore_death(lock: object) -> None:
    """A stray shows by its own status, so an exception, which leaves no notice, is covered too."""
