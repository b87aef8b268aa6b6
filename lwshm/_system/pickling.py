"""The names that pickles use, which stay as they are when code moves.

So during an upgrade, a worker of one release can load what a parent of another sends it.
"""

from __future__ import annotations

import sys
from types import ModuleType

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeVar

    Named = TypeVar("Named", bound=Callable[..., Any])


def pickled_as(path: str) -> Callable[[Named], Named]:
    """`path` is a module that the package once had, and a name in it."""
    module, _, name = f"{__name__.partition('.')[0]}.{path}".rpartition(".")

    def rename(thing: Named) -> Named:
        thing.__module__, thing.__qualname__ = module, name
        setattr(sys.modules.setdefault(module, ModuleType(module)), name, thing)
        return thing

    return rename
