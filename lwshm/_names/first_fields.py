"""Refusing to put a lock at the start of each item of an array, where that is plainly data.

`region(records).mutexes()`, mistyped for `region(records["lock"])`, would zero the first field.
"""

from .._memory import layout
from . import pickled_files
from .user_memory import ClaimedMemory

_LOCK_WORDS = {"lock", "locks", "mutex", "mtx", "rwlock", "rw", "latch", "guard"}
_SPARE_WORDS = {"pad", "padding", "reserved", "spare", "unused"}
_FLOATS, _INTEGERS_OF_4 = "efdg", "iI"
_ITEMS_CHECKED = 64


def check(memory: ClaimedMemory, size: int, max_waiters: int) -> None:
    """For locks of this size, whose offset and stride the caller has left out."""
    stride = memory.extent.stride
    if stride is None or memory.item_size() <= size:
        return
    fields = _fields_in(memory.item_format())
    code, name = fields[0] if fields else ("", "")
    is_padding = code.removeprefix("T{").lstrip("=<>@0123456789").startswith("x")
    if is_padding or _is_named(name, _LOCK_WORDS | _SPARE_WORDS):
        return
    others = [other for _, other in fields[1:] if _is_named(other, _LOCK_WORDS)]
    if not others and code[-1:] in tuple(_FLOATS):
        others = [other for kind, other in fields[1:] if kind[-1:] in tuple(_INTEGERS_OF_4)]
    if others or (size == layout.WORD_SIZE and _holds_data(memory, stride, max_waiters)):
        place = f"the field {name!r}" if name else "the data at the start"
        field = f"array[{others[0]!r}]" if others else "the column that is meant for them"
        raise ValueError(
            f"these locks would overwrite {place} of each item. Make the region over {field}, or "
            f"use records(), which needs none. If they do belong there, pass stride={stride}"
        )


def _fields_in(item_format: str) -> list[tuple[str, str]]:
    """The code and the name of each, from a format such as `T{l:balance:I:lock:}`."""
    parts = item_format.split(":")
    return list(zip(parts[::2], parts[1::2], strict=False))


def _is_named(name: str, words: set[str]) -> bool:
    spaced = "".join(f" {each}" if each.isupper() else each for each in name.replace("_", " "))
    return any(
        word.rstrip("0123456789") in words for word in [name.lower(), *spaced.lower().split()]
    )


def _holds_data(memory: ClaimedMemory, stride: int, max_waiters: int) -> bool:
    """Whether most of the first few are no lock's word, or that of a free lock with a queue."""
    starts = range(0, memory.extent.size, stride)[:_ITEMS_CHECKED]
    words = [memory.read_word(start) for start in starts]
    strange = [
        word
        for word in words
        if 0 < word < layout.PARKED or not pickled_files.are_locks([word], max_waiters)
    ]
    return len(strange) > max(1, len(words) // 2)
