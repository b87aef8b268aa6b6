"""Stands for `typing` in the annotations of uncompiled modules, and imports it only on demand.

A first lock must not wait for that import, and `typing.get_type_hints` must still find each name.
"""

__all__ = ["Any", "ArrayLike", "Buffer", "Result", "Self", "SupportsIndex"]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .type_names import Any, ArrayLike, Buffer, Result, Self, SupportsIndex
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from . import type_names

        return getattr(type_names, name)
