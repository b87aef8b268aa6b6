"""`Value` and `Array`: the original's classes, with a `with` that a Ctrl-C cannot leak."""

import functools
from multiprocessing import sharedctypes
from typing import Any

from ._locks import LocksMethod


def guarded(value: Any) -> Any:
    if not isinstance(value, sharedctypes.SynchronizedBase):  # it was asked for with no lock
        return value
    return _guarded_class(type(value))(value.get_obj(), value.get_lock())  # type: ignore[arg-type]


@functools.cache
def _guarded_class(original: Any) -> type:
    members = {
        "__module__": __name__,
        "__enter__": LocksMethod("__enter__"),
        "__exit__": LocksMethod("__exit__"),
        "__reduce__": lambda self: (_rebuild, original.__reduce__(self)),
    }
    return type(original.__name__, (original,), members)


def _rebuild(make: Any, arguments: tuple[Any, ...]) -> Any:
    return guarded(make(*arguments))
