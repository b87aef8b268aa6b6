"""The words of unnamed locks: one cell each, given back when its lock is dropped.

A cell that was never pickled, and never lived through a fork, is known to this process alone and
is used again at once. Any other waits for its whole block.
"""

import contextlib
import itertools
import sys
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from .._handles.location import Location
from .._holders.scope import Scope
from .._memory import layout
from .._slots.liveness import Liveness
from .._slots.slots import Slots
from .._system import machine
from .._system.unpatched import posix
from .._words.options import Options, Origin
from ..errors import LwshmError
from ..segment import Segment
from ._blocks import Block, Store
from ._receipts import Receipt

SHARED = -1  # in place of a count of forks: another process may know the cell


class Supply:
    """What this process makes its next cells from."""

    def __init__(self) -> None:
        # By user, the first store that it met. Each lasts as long as the process.
        self.homes: dict[int, Store] = {}
        self.kept: set[Store] = set()  # others, in which it has left a lock taken
        self.is_finalizing = sys.is_finalizing  # at exit, the module's globals may be gone
        self.reset_after_fork()

    def reset_after_fork(self) -> None:
        """No cell that exists by now will be used again before its whole block is."""
        self.era = object()
        self.spare: list[tuple[Block, int]] = []
        self.unused: Iterator[tuple[Block, int]] = iter(())
        self.generation, self.user = machine.generation(), posix.geteuid()

    def take(self) -> "Cell":
        # A parent goes on with its cells, and a new user's children could not open the old one's.
        if self.generation != machine.generation() or self.user != posix.geteuid():
            self.reset_after_fork()
        forks = machine.forks()
        try:
            place: tuple[Block, int] | None = self.spare.pop()
        except IndexError:
            place = next(self.unused, None)
        while place is None:
            self.restock()
            place = next(self.unused, None)
        return Cell(place[0], place[1], forks)

    def restock(self) -> None:
        store = self.homes.get(self.user) or self.homes.setdefault(self.user, store_of(Segment()))
        cells = range(1, layout.CELLS_PER_BLOCK)
        self.unused = zip(itertools.repeat(store.fresh_block()), cells, strict=False)


def start_child() -> None:
    supply.reset_after_fork()
    for store in list(stores.values()):
        show_process(store)


class Cell:
    """Its lock's scope keeps it, and so does any hold on that lock."""

    def __init__(self, block: Block, index: int, forks: int) -> None:
        self.supply = supply
        self.block = block
        self.index = index
        self.offset = block.offset + layout.CELL_SIZE * index
        self.address = block.store.arena.base + self.offset
        self.slots: Slots = block.store.attachment.slots
        self.liveness: Liveness = self.slots.liveness
        self.era = supply.era
        self.forks = forks  # the machine's count before it was made, or SHARED
        # As garbage in a cycle, it would be finalized while other finalizers can use its lock.
        machine.hide_from_collector(self)

    def location(self, options: Options) -> Location:
        store, name = self.block.store, f"sync-{self.block.number}[{self.index}]"
        scope = Scope("lwshm.sync", store.attachment.registry, self, store.names)
        origin = Origin(None, "", (), options, lambda _: name)
        return Location(origin, scope, self.address, 0, self.offset)

    # For a cell that is a plain word, and no lock's.

    def load(self) -> int:
        return machine.load64(self.address)

    def store(self, value: int) -> None:
        machine.store64(self.address, value)

    def cas(self, expected: int, value: int) -> bool:
        return machine.cas64(self.address, expected, value)

    def __del__(self) -> None:
        if self.supply.is_finalizing():
            return
        if self.is_private():
            self.supply.spare.append((self.block, self.index))
        else:
            state = layout.state_of(machine.load64(self.address))
            if state == layout.taken_by(self.liveness.number()):
                self.supply.kept.add(self.block.store)  # to leave the segment would look like death

    def is_private(self) -> bool:
        if self.era is not self.supply.era or self.supply.generation != machine.generation():
            return False
        forks = machine.forks()
        return self.forks == forks

    def share(self) -> tuple[Any, ...]:
        """For a pickle: the arguments of `reopen`."""
        self.forks = SHARED
        block, store = self.block, self.block.store
        receipt = store.receipts.write(block.number)
        return store.segment.__reduce__(), (block.number, block.generation, self.index), receipt


def new_cell(first_word: int) -> Cell:
    cell = supply.take()
    machine.store64(cell.address, first_word)
    return cell


def store_of(segment: Segment) -> Store:
    store = stores.setdefault(segment.name, Store(segment))
    show_process(store)
    return store


def show_process(store: Store) -> None:
    """A Lock's word has only a process number. A snapshot needs a slot to find the pid in."""
    registry = store.attachment.registry
    with contextlib.suppress(OSError, LwshmError):
        registry.current()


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
    supply.homes.setdefault(store.user, store)  # so that locks that a worker sends back outlive it
    return cell


stores: "weakref.WeakValueDictionary[str, Store]" = weakref.WeakValueDictionary()  # by name
supply = Supply()
posix.register_at_fork(after_in_child=start_child)
