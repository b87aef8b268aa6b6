"""The indices of a call that takes many locks, in the one order in which everybody takes them."""

import operator
import sys
from typing import Any

from .._system import machine
from .._system.arguments import shortened

NATIVE_ORDER = "@=<" if sys.byteorder == "little" else "@=>!"
SIGNED, UNSIGNED = tuple("bhilqn"), tuple("BHILQN")


class Indices:
    """Rising positions, each once."""

    storage: object
    items: list[int]
    count: int


def blank_indices(count: int) -> Indices:
    indices = machine.blank(Indices)
    indices.storage, indices.count = machine.new_numbers(count), count
    indices.items = machine.numbers_in(indices.storage)
    return indices


def is_batch(given: tuple[Any, ...]) -> bool:
    """Whether these arguments are one collection of indices, and not the indices themselves."""
    if len(given) != 1 or type(given[0]) is int or isinstance(given[0], (str, bytes, bytearray)):
        return False
    if hasattr(given[0], "__index__"):  # as every NumPy array has
        return bool(getattr(given[0], "ndim", 0))
    return hasattr(given[0], "__iter__") or hasattr(given[0], "__len__")


def in_order(given: tuple[Any, ...], limit: int, things: str) -> Indices:
    """Of an array with `limit` of these things. A negative index counts from its end."""
    indices = of_batch(given[0], limit, things) if is_batch(given) else each(given, limit, things)
    indices.count = machine.sort_numbers(indices.items, indices.count, limit)
    return indices


def each(given: tuple[Any, ...], limit: int, things: str) -> Indices:
    indices = blank_indices(len(given))
    for at in range(indices.count):
        indices.items[at] = position_of(given[at], limit, things)
    return indices


def of_batch(batch: Any, limit: int, things: str) -> Indices:
    if type(batch) is range and batch:  # first, since it may be endless
        position_of(batch[0], limit, things)
        position_of(batch[-1], limit, things)
    elif not isinstance(batch, (list, tuple)):
        indices = of_buffer(batch, limit)
        if indices is not None:
            return indices
        if hasattr(batch, "flat"):
            batch = batch.flat
    given = tuple(batch)
    if given and type(given[0]).__name__ in ("bool", "bool_"):
        raise TypeError("a batch must hold indices, not booleans; for a mask, use its flatnonzero")
    return each(given, limit, things)


def of_buffer(batch: Any, limit: int) -> Indices | None:
    """None unless it is an array of native integers that are all within the limit."""
    try:
        view = memoryview(batch)
    except (TypeError, ValueError, BufferError):
        return None
    code, width, data = view.format.lstrip(NATIVE_ORDER), view.itemsize, view.tobytes()
    if (code not in SIGNED and code not in UNSIGNED) or width not in (1, 2, 4, 8):
        return None
    indices = blank_indices(len(data) // width)
    machine.unpack_numbers(indices.items, data, width, code in SIGNED)
    items = indices.items
    for at in range(indices.count):
        if items[at] < 0:
            items[at] += limit
        if not 0 <= items[at] < limit:
            return None
    return indices


def as_integer(index: Any) -> int:
    try:
        return operator.index(index)
    except TypeError:
        raise TypeError(
            f"an index must be an integer, not {type(index).__name__}. Where several are allowed, "
            "pass integers, or one range, sequence or array of them and nothing else"
        ) from None


def position_of(index: Any, limit: int, things: str) -> int:
    number = index if type(index) is int else as_integer(index)
    try:
        position = number
    except OverflowError:  # compiled, `position` is a C integer
        position = limit
    if position < 0:
        position += limit
    if 0 <= position < limit:
        return position
    raise IndexError(f"index {shortened(number)} is outside an array of {limit} {things}")
