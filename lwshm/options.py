"""What a handle was asked for: which words, through what, and with which options."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypedDict

from .arguments import nanoseconds

if TYPE_CHECKING:
    from .primitives import Lock

# Long enough for a queue of dozens of processes to drain on two cores.
DEFAULT_PATIENCE = 0.002


class LockOptions(TypedDict, total=False):
    on_owner_death: "Callable[[Lock], object] | None"
    patience: float


class Options:
    def __init__(self, given: LockOptions) -> None:
        for name in given.keys() - LockOptions.__annotations__.keys():
            known = ", ".join(LockOptions.__annotations__)
            raise TypeError(f"unknown lock option {name!r}; the options are {known}")
        self.given = given
        self.patience = nanoseconds("patience", given.get("patience", DEFAULT_PATIENCE))
        self.on_owner_death = given.get("on_owner_death")
        if self.on_owner_death is not None and not callable(self.on_owner_death):
            raise TypeError("on_owner_death must be a function that takes the lock")


@dataclass(frozen=True)
class Origin:
    """The call that made a handle. Repeating it in another process gives the same locks."""

    maker: object  # a Segment or a Region
    method: str
    arguments: tuple[object, ...]
    options: Options
    name_of: Callable[[int | None], str]  # of the lock at an index, or of the whole

    def reduce(self, index: int | None = None, side: str | None = None) -> tuple[Any, ...]:
        return reopen, (self.maker, self.method, self.arguments, self.options.given, index, side)


def reopen(
    maker: object,
    method: str,
    arguments: tuple[object, ...],
    options: LockOptions,
    index: int | None,
    side: str | None,
) -> object:
    handle = getattr(maker, method)(*arguments, **options)
    if index is not None:
        handle = handle[index]
    return handle if side is None else getattr(handle, side)
