"""Types for public annotations. Only type checkers and the introspection of hints import this."""

import collections.abc
import typing
from typing import TYPE_CHECKING, Any, Protocol, SupportsIndex, TypeVar

__all__ = ["Any", "ArrayLike", "Buffer", "Index", "Result", "Self", "SupportsIndex", "Unpack"]

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self, Unpack
else:  # `typing_extensions` may not be installed, so older versions of Python get vaguer hints

    class _Unknown:
        def __class_getitem__(cls, item):
            return Any

    Buffer = getattr(collections.abc, "Buffer", object)
    Self = getattr(typing, "Self", Any)
    Unpack = getattr(typing, "Unpack", _Unknown)

Result = TypeVar("Result")
Index = SupportsIndex | collections.abc.Iterable[SupportsIndex]  # or, alone, a batch of them


class ArrayLike(Protocol):
    """Before Python 3.12, NumPy's types do not say that an array is a buffer."""

    @property
    def __array_interface__(self) -> object: ...
