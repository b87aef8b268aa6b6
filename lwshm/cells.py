"""The words of unnamed locks: one cell each, given back when its lock is dropped.

A cell that was never pickled, and never lived through a fork, is known to this process alone and
is used again at once. Any other waits for its whole block.
"""

import os
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from . import layout, machine
from .blocks import Block, Store
from .liveness import Liveness
from .options import Options, Origin
from .receipts import Receipt
from .scope import Scope
from .segment import Segment
from .sites import Site

SHARED = -1


class Supply:
    """What this process makes its next cells from."""

    def __init__(self) -> None:
        self.pid = os.getpid()
        self.store: Store | None = None  # the first that it met; it lasts as long as the process
        self.spare: list[tuple[Block, int]] = []
        self.unused: Iterator[tuple[Block, int]] = iter(())
        self.forks_begun = self.forks_ended = 0

    def take(self) -> "Cell":
        if self.pid != os.getpid():  # the parent goes on with these
            self.spare, self.unused, self.pid = [], iter(()), os.getpid()
        forks = self.forks_begun if self.forks_begun == self.forks_ended else SHARED
        try:
            place: tuple[Block, int] | None = self.spare.pop()
        except IndexError:
            place = next(self.unused, None)
        while place is None:
            self.restock()
            place = next(self.unused, None)
        return Cell(place[0], place[1], forks)

    def restock(self) -> None:
        try:
            block = None if self.store is None else self.store.fresh_block()
        except PermissionError:  # the process has dropped its privileges since
            block = None
        if block is None:
            self.store = store_of(Segment())
            block = self.store.fresh_block()
        self.unused = iter([(block, index) for index in range(1, layout.CELLS_PER_BLOCK)])

    def begin_fork(self) -> None:
        self.forks_begun += 1

    def end_fork(self) -> None:
        self.forks_ended += 1

    def start_child(self) -> None:
        self.forks_begun = self.forks_ended = self.forks_begun + 1
        self.spare, self.unused, self.pid = [], iter(()), os.getpid()


class Cell:
    """Its lock's scope keeps it, and so does any hold on that lock."""

    def __init__(self, block: Block, index: int, forks: int) -> None:
        self.supply = supply  # at exit, the module's globals may be gone
        self.block = block
        self.index = index
        self.forks = forks  # begun before it was made, or SHARED
        # As garbage in a cycle, it would be finalized while other finalizers can use its lock.
        machine.hide_from_collector(self)

    def site(self, options: Options) -> Site:
        store, name = self.block.store, f"sync-{self.block.number}[{self.index}]"
        scope = Scope("lwshm.sync", store.attachment.waiters, self, store.segment._scope.names)
        origin = Origin(None, "", (), options, lambda _: name)
        return Site(origin, scope, store.arena.base + self.offset(), 0, self.offset())

    def liveness(self) -> Liveness:
        return self.block.store.attachment.liveness

    def offset(self) -> int:
        return self.block.offset + layout.CELL_SIZE * self.index

    def __del__(self) -> None:
        if self.forks == self.supply.forks_begun:
            self.supply.spare.append((self.block, self.index))

    def __reduce__(self) -> tuple[Any, ...]:
        self.forks = SHARED
        block, store = self.block, self.block.store
        receipt = store.receipts.write(block.number)
        place = block.number, block.generation, self.index
        return reopen, (store.segment.__reduce__(), place, receipt)


def new_cell(first_word: int) -> Cell:
    cell = supply.take()
    cell.block.store.arena.store(cell.offset(), first_word)
    return cell


def store_of(segment: Segment) -> Store:
    return stores.setdefault(segment.name, Store(segment))


def reopen(
    segment: tuple[Callable[..., Segment], tuple[Any, ...]],
    place: tuple[int, int, int],
    receipt: Receipt,
) -> Cell:
    open_segment, arguments = segment
    store = stores.get(arguments[0]) or store_of(open_segment(*arguments))
    number, generation, index = place
    cell = Cell(store.block(number, generation), index, SHARED)
    store.receipts.strike(receipt)  # only now that the block is pinned
    if supply.store is None:  # so that a worker's own locks outlive it, if it sends them back
        supply.store = store
    return cell


stores: "weakref.WeakValueDictionary[str, Store]" = weakref.WeakValueDictionary()  # by name
supply = Supply()
os.register_at_fork(
    before=supply.begin_fork, after_in_parent=supply.end_fork, after_in_child=supply.start_child
)
