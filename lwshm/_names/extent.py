"""Where in a buffer lock words may lie."""

from __future__ import annotations

from .._memory import layout
from .._system.arguments import whole_number
from .._system.frozen import Frozen
from .._system.pickling import pickled_as

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import SupportsIndex


@pickled_as("extent.Extent")
class Extent(Frozen):
    size: int  # from the buffer's first byte to its last
    stride: int | None = None  # between the buffer's own items; None for plain bytes
    item_size: int | None = None  # given if other data lies between the items

    @classmethod
    def of(cls, view: memoryview) -> Extent:
        if not view.nbytes:
            raise ValueError("the buffer is empty")
        if not view.shape or not view.strides:
            return cls(view.nbytes)
        stride = view.strides[0]
        if view.c_contiguous:
            return cls(view.nbytes, None if stride == 1 else stride)
        if view.ndim != 1 or stride < view.itemsize:
            raise ValueError(
                "the buffer must be contiguous, or one-dimensional with a positive stride"
            )
        return cls((view.shape[0] - 1) * stride + view.itemsize, stride, view.itemsize)

    def place(
        self,
        start: int,
        word: int,
        count: SupportsIndex | None,
        offset: SupportsIndex,
        stride: SupportsIndex | None,
    ) -> tuple[int, int, int]:
        """Check a run of words in a buffer that starts at this address, and fill in defaults."""
        if self.size < word:
            raise ValueError(f"a region of {self.size} bytes has no room for a {word}-byte lock")
        offset = whole_number("offset", offset, 0, self.size - word)
        if (start + offset) % word:
            raise ValueError(
                f"offset {offset} is misaligned: a lock's address must be a multiple of {word}"
            )
        if stride is None:
            stride = self.stride or word
        stride = whole_number("stride", stride, -layout.MAX_OFFSET, layout.MAX_OFFSET)
        if stride < word:
            raise ValueError(f"stride {stride} is below the lock's size of {word} bytes")
        room = (self.size - word - offset) // stride + 1
        count = room if count is None else whole_number("count", count, 1, room)
        if count > 1 and stride % word:
            raise ValueError(
                f"stride {stride} is misaligned: it must be a multiple of {word} "
                "(for a NumPy dtype, pass align=True)"
            )
        if self.stride and self.item_size:
            in_item = offset % self.stride + word <= self.item_size
            if not in_item or (count > 1 and stride % self.stride):
                raise ValueError(
                    f"the locks must lie within the buffer's items, which are {self.item_size} "
                    f"bytes long and {self.stride} apart"
                )
        return count, offset, stride
