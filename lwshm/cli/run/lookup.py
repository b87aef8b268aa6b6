"""From a lock's name, as `show` prints it, to the lock that `run` holds."""

import contextlib
import functools
import os
import re
from typing import Literal

from ..._memory import layout
from ..._names import catalogue
from ..._names.catalogue import Shape
from ..._names.key_spelling import key_spelled
from ..._words.options import Options
from ...keyed.locks import KeyedLock, KeyedRWLock, make_keyed_mutexes, make_keyed_rwlocks
from ...primitives import Lock, RWLock
from ...segment import Segment, attachment_of
from ..wording import Failure, explain, quoted

_ELEMENT = re.compile(r"(.*)\[(-?[0-9]+)\]", re.DOTALL)
_IN_A_FILE = re.compile(r"/.*\+[0-9]+", re.DOTALL)
_MUTEX_SIZES: dict[int, Literal[1, 2, 4]] = {
    layout.KIND_MUTEX: 4,
    layout.KIND_MUTEX_2: 2,
    layout.KIND_MUTEX_1: 1,
}


def can_be_new(name: str) -> bool:
    """A new lock named like one in an array or a file would look like it, and exclude nobody."""
    return not (_ELEMENT.fullmatch(name) or _IN_A_FILE.fullmatch(name))


def locks_in(segment: Segment, name: str, shared: bool | None) -> list[Lock | KeyedLock]:
    """`shared` is None if neither side was asked for, and then a new lock is a mutex."""
    if (keyed := _keyed(segment, name)) is not None:
        return [_side_of(keyed, name, shared)]
    named = _side_of(_named(segment, name, shared), name, shared)
    return [named, *_keys_to_come(segment, name, shared)]


def _side_of(
    lock: Lock | RWLock | KeyedLock | KeyedRWLock, name: str, shared: bool | None
) -> Lock | KeyedLock:
    if isinstance(lock, RWLock | KeyedRWLock):
        return lock.reader if shared else lock.writer
    if shared:
        raise _unsuitable(
            f"{quoted(name)} is not a read-write lock, so it cannot be shared. Leave out -s, or "
            "use a new name, with -s or -x every time"
        )
    return lock


def _keyed(segment: Segment, name: str) -> KeyedLock | KeyedRWLock | None:
    """Both a table's name and a key may have brackets, so each opening one is tried."""
    start = name[: layout.MAX_NAME_BYTES + 1] if name.endswith("]") else ""
    for table in (start[: bracket.start()] for bracket in re.finditer(r"\[", start)):
        shape = _shape_of(segment, table)
        if shape is not None and shape.kind in catalogue.KEYED_KINDS:
            try:
                key = key_spelled(name[len(table) + 1 : -1])
            except ValueError as error:
                raise Failure(explain(error), os.EX_USAGE) from None
            is_mutex = shape.kind == layout.KIND_KEYED_MUTEXES
            return (
                segment.keyed_mutexes(table)[key] if is_mutex else segment.keyed_rwlocks(table)[key]
            )
    return None


def _keys_to_come(segment: Segment, name: str, shared: bool | None) -> list[KeyedLock]:
    """`pages[user:42]` may be a plain name, but a program may yet make `pages` a table."""
    table, bracket, spelling = name.removesuffix("]").partition("[")
    if not (bracket and name.endswith("]") and can_be_new(name)):
        return []
    shape = _shape_of(segment, table)
    if shape is not None and shape.kind not in catalogue.KEYED_KINDS:
        return []
    try:
        key = key_spelled(spelling)
    except ValueError:
        return []
    behind = functools.partial(segment._table_behind, "", table, options=Options("rwlock", {}))
    rwlock = make_keyed_rwlocks(behind(kind=layout.KIND_KEYED_RWLOCKS))[key]
    if shared:
        return [rwlock.reader]
    return [make_keyed_mutexes(behind(kind=layout.KIND_KEYED_MUTEXES))[key], rwlock.writer]


def _named(segment: Segment, name: str, shared: bool | None) -> Lock | RWLock:
    if can_be_new(name) and _shape_of(segment, name) is None:
        with contextlib.suppress(ValueError):  # another process has just made it as another kind
            (segment.mutex if shared is None else segment.rwlock)(name)
    shape = _shape_of(segment, name)
    return _element(segment, name) if shape is None else _single(segment, name, shape)


def _shape_of(segment: Segment, name: str) -> Shape | None:
    try:
        entry = catalogue.look_up(attachment_of(segment).arena, name)
    except ValueError as error:
        raise Failure(explain(error), os.EX_USAGE) from None
    return None if entry is None else entry.shape


def _single(segment: Segment, name: str, shape: Shape) -> Lock | RWLock:
    if shape.is_array:
        raise _unsuitable(f"{quoted(name)} is {shape}. Name one lock, as {quoted(name + '[0]')}")
    if shape.kind in catalogue.KEYED_KINDS:
        raise _unsuitable(f"{quoted(name)} is {shape}. Name one key, as {quoted(name + '[KEY]')}")
    if shape.kind in _MUTEX_SIZES:
        return segment.mutex(name, size=_MUTEX_SIZES[shape.kind])
    if shape.kind == layout.KIND_RWLOCK:
        return segment.rwlock(name)
    if shape.kind == layout.KIND_MONITOR:
        return segment.monitor(name)
    raise _unsuitable(f"{quoted(name)} is {shape}. Name a mutex, a read-write lock or a monitor")


def _element(segment: Segment, name: str) -> Lock | RWLock:
    match = _ELEMENT.fullmatch(name)
    if match is None:
        raise _unsuitable(
            f"{quoted(name)} names a lock in a file, whose kind only its program knows. Take it "
            "from Python, with map_file"
        )
    array, index = match[1], int(match[2])
    shape = _shape_of(segment, array)
    if shape is None or not shape.is_array or shape.kind not in (*_MUTEX_SIZES, layout.KIND_RWLOCK):
        raise _unsuitable(
            f"there is no array or table of locks {quoted(array)}. Make it from Python first"
        )
    if not 0 <= index < shape.count:
        raise _unsuitable(f"{quoted(array)} is {shape}. Give an index from 0 to {shape.count - 1}")
    if shape.kind == layout.KIND_RWLOCK:
        return segment.rwlocks(array, shape.count)[index]
    return segment.mutexes(array, shape.count, size=_MUTEX_SIZES[shape.kind])[index]


def _unsuitable(message: str) -> Failure:
    return Failure(message, os.EX_DATAERR)
