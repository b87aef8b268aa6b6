"""What a handle was asked for: which words, through what, and with which options."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

from .._system import frames
from .._system.arguments import flag, nanoseconds, shortened, wait_of, whole_number
from .._system.frozen import Frozen
from .._system.pickling import pickled_as

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


ADAPTIVE = -1  # in place of a patience that the caller has not given


# The types of these are in keywords.py.
KNOWN = {
    "mutex": ("patience", "spin", "on_owner_death", "recursive", "policy", "handoff", "size"),
    "keyed mutex": ("patience", "spin", "on_owner_death", "recursive", "policy", "handoff"),
    "rwlock": ("patience", "spin", "on_owner_death", "read_bias"),
    "monitor": ("patience", "spin", "recursive", "policy", "handoff", "on_owner_death"),
    "semaphore": ("patience", "spin"),
    "barrier": ("action", "timeout"),
}


class Options:
    def __init__(self, kind: str, given: Mapping[str, Any]) -> None:
        known = KNOWN.get(kind, ())
        for name in given.keys() - known:
            raise TypeError(f"a {kind} has no option {name!r}; its options are {', '.join(known)}")
        self.given = given
        self.patience = (
            nanoseconds("patience", given["patience"]) if "patience" in given else ADAPTIVE
        )
        self.spin = nanoseconds("spin", given.get("spin", 0))
        self.read_bias = flag("read_bias", given.get("read_bias", False))
        self.recursive = flag("recursive", given.get("recursive", False))
        self.handoff = flag("handoff", given.get("handoff", True))
        self.size = _size(given.get("size", 4))
        self.policy = _policy(given.get("policy", "fifo"))
        self.on_owner_death: Callable[[Any], object] | None = given.get("on_owner_death")
        if self.on_owner_death is not None and not callable(self.on_owner_death):
            raise TypeError("on_owner_death must be a function that takes the lock")
        self.action: Callable[[], object] | None = given.get("action")
        if self.action is not None and not callable(self.action):
            raise TypeError("action must be a function that takes no argument")
        for name in ("on_owner_death", "action"):
            if given.get(name) is not None and is_coroutine_function(given[name]):
                raise TypeError(f"{name} is never awaited; pass a plain function")
        self.timeout: float | None = given.get("timeout")
        wait_of(self.timeout)

    def without_repair(self) -> Options:
        """For a prototype, which must keep no object of the user's alive."""
        if not self.given:
            return self
        bare = Options.__new__(Options)
        vars(bare).update(vars(self), given={}, on_owner_death=None)
        return bare


def is_coroutine_function(function: Any) -> bool:
    while isinstance(function, functools.partial):
        function = function.func
    flags = getattr(getattr(function, "__code__", None), "co_flags", 0)
    return isinstance(flags, int) and flags & frames.CO_COROUTINE != 0


def _size(given: Any) -> int:
    size = whole_number("size", given, -(1 << 63), 1 << 63)
    if size not in (1, 2, 4):
        raise ValueError(f"a mutex's size is 4, 2 or 1 bytes, not {size}")
    return size


def _policy(given: object) -> object:
    """None stands for the default, which costs nothing."""
    if callable(given):
        import logging  # noqa: F401 (for when the function fails, which a release must not import)

        return given
    problem = f'policy must be "fifo", "lifo", "priority" or a function, not {shortened(given)}'
    if not isinstance(given, str):
        raise TypeError(problem)
    if given not in ("fifo", "lifo", "priority"):
        raise ValueError(problem)
    return None if given == "fifo" else given


class Origin(Frozen):
    """The call that made a handle. Repeating it in another process gives the same locks."""

    maker: object  # a Segment or a Region
    method: str
    arguments: tuple[object, ...]
    options: Options
    name_of: Callable[[int | None], str]  # of the lock at an index, or of the whole

    def reduce(self, index: object = None, side: str | None = None) -> tuple[Any, ...]:
        return reopen, (self.maker, self.method, self.arguments, self.options.given, index, side)


@pickled_as("options.reopen")
def reopen(
    maker: object,
    method: str,
    arguments: tuple[object, ...],
    options: Mapping[str, Any],
    index: object,
    side: str | None,
) -> object:
    handle = getattr(maker, method)(*arguments, **options)
    if index is not None:
        handle = handle[index]
    return handle if side is None else getattr(handle, side)
