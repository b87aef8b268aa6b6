"""Blocks of cells for unnamed locks, each given out again once nobody can reach any of its cells.

A process pins a block while it has a cell in it. The pin passes to forked children and ends with
death, so no count can go wrong. A pickle on its way has a receipt instead.
"""

import functools
import itertools
import weakref
from collections.abc import Iterator

from .._memory import layout
from .._names import catalogue, key_names
from .._names.catalogue import Shape
from .._system import pins
from .._system.unpatched import posix
from ..errors import LimitError, SegmentNotFoundError, damaged
from ..segment import Segment, attachment_of
from ._receipts import Receipts, StandingReceipt

_SHAPE = Shape(layout.KIND_CELLS, layout.CELLS_PER_BLOCK, is_array=True)


class Block:
    """This process's claim on a block. Made under the catalogue's lock."""

    def __init__(self, store: "Store", number: int, receipt: StandingReceipt | None = None) -> None:
        self.store = store
        self.number = number
        self.offset = store.offsets[number]
        descriptor = store.arena.descriptor.checked()
        self._claim = receipt or pins.pin(descriptor, layout.block_byte(number), exclusive=False)
        if self._claim is None:
            raise damaged("another program has locked its file")
        self.generation = store.arena.load(self.offset)


class Store:
    """The blocks of one temporary segment."""

    def __init__(self, segment: Segment) -> None:
        self.segment = segment
        self.attachment = attachment_of(segment)
        self.arena = self.attachment.arena
        self.names = functools.partial(key_names.names_of, self.attachment.slots.history)
        self.receipts = Receipts(self.attachment)
        self.offsets: dict[int, int] = {}  # of the blocks, by number
        self._pinned: weakref.WeakValueDictionary[int, Block] = weakref.WeakValueDictionary()
        self.user = posix.geteuid()

    def fresh_block(self) -> Block:
        while True:
            with self.attachment.editing():
                number = self._unreachable()
                if number is not None:
                    self.arena.count_up(self.offsets[number])
                    self._pinned[number] = block = Block(self, number)
                    return block
                count = len(self.offsets)
            if count >= layout.MAX_BLOCKS:
                raise LimitError("too many unnamed locks can still be reached; drop some")
            catalogue.payload_of(self.attachment, _name_of(count), _SHAPE)

    def block(self, number: int, generation: int) -> Block:
        """The block that a pickle names."""
        block = self._pinned.get(number)
        if block is None:
            try:
                block = self._claim(number, None)
            except PermissionError:  # the process has dropped its privileges
                block = self._claim(number, StandingReceipt(self.receipts, number))
        if block is None or block.generation != generation:
            raise SegmentNotFoundError(
                "this pickle has been loaded before, and its lock was given back when the last "
                "copy went. Keep the lock itself, and pickle it anew for each use"
            )
        return block

    def _claim(self, number: int, receipt: StandingReceipt | None) -> Block | None:
        with self.attachment.editing():
            if number not in self.offsets and number not in self._numbers():
                return None
            self._pinned[number] = block = Block(self, number, receipt)
            return block

    def _unreachable(self) -> int | None:
        # Pins first: whoever pickles a cell writes its receipt before it drops its pin.
        free = {number for number in self._numbers() if not self._is_pinned(number)}
        # Twice: behind the first reading, a process can write a receipt, and end its standing one.
        # If that reading finds nothing, every standing receipt has gone, and the second is exact.
        for _ in range(2):
            if free:
                free -= self.receipts.blocks()
        return min(free, default=None)

    def _numbers(self) -> Iterator[int]:
        for number in itertools.count():
            if number not in self.offsets:
                entry = catalogue.look_up(self.arena, _name_of(number))
                if entry is None:
                    return
                self.offsets[number] = entry.payload
            yield number

    def _is_pinned(self, number: int) -> bool:
        if number in self._pinned:
            return True
        descriptor = self.arena.descriptor.checked()
        return pins.first_locked(descriptor, layout.block_byte(number), 1) is not None


def _name_of(number: int) -> str:
    return f"sync-{number}"
