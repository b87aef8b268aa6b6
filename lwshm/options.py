"""What a handle was asked for: which words, through what, and with which options."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from .arguments import flag, nanoseconds, shortened, wait_of, whole_number

if TYPE_CHECKING:
    from .condition import Monitor
    from .primitives import Lock
    from .standing import Party

# Long enough for a queue of dozens of processes to drain on two cores.
DEFAULT_PATIENCE = 0.002


class WaitOptions(TypedDict, total=False):
    patience: float
    spin: float


class LockOptions(WaitOptions, total=False):
    on_owner_death: "Callable[[Lock], object] | None"


class RWLockOptions(LockOptions, total=False):
    read_bias: bool


class ExclusiveOptions(WaitOptions, total=False):
    recursive: bool
    policy: 'Literal["fifo", "lifo", "priority"] | Callable[[list[Party]], Party]'
    handoff: bool


class MonitorOptions(ExclusiveOptions, total=False):
    on_owner_death: "Callable[[Monitor], object] | None"


class MutexOptions(LockOptions, ExclusiveOptions, total=False):
    size: Literal[1, 2, 4]


class BarrierOptions(TypedDict, total=False):
    action: Callable[[], object] | None
    timeout: float | None


_KNOWN = {
    "mutex": MutexOptions.__annotations__,
    "rwlock": RWLockOptions.__annotations__,
    "monitor": MonitorOptions.__annotations__,
    "semaphore": WaitOptions.__annotations__,
    "barrier": BarrierOptions.__annotations__,
}


class Options:
    def __init__(self, kind: str, given: Mapping[str, Any]) -> None:
        known = _KNOWN.get(kind, {})
        for name in given.keys() - known.keys():
            raise TypeError(f"a {kind} has no option {name!r}; its options are {', '.join(known)}")
        self.given = given
        self.patience = nanoseconds("patience", given.get("patience", DEFAULT_PATIENCE))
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
            if given.get(name) is not None and inspect.iscoroutinefunction(given[name]):
                raise TypeError(f"{name} is never awaited; pass a plain function")
        self.timeout: float | None = given.get("timeout")
        wait_of(self.timeout)


def _size(given: Any) -> int:
    size = whole_number("size", given, -(1 << 63), 1 << 63)
    if size not in (1, 2, 4):
        raise ValueError(f"a mutex's size is 4, 2 or 1 bytes, not {size}")
    return size


def _policy(given: object) -> object:
    """None stands for the default, which costs nothing."""
    if callable(given):
        return given
    problem = f'policy must be "fifo", "lifo", "priority" or a function, not {shortened(given)}'
    if not isinstance(given, str):
        raise TypeError(problem)
    if given not in ("fifo", "lifo", "priority"):
        raise ValueError(problem)
    return None if given == "fifo" else given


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
    options: Mapping[str, Any],
    index: int | None,
    side: str | None,
) -> object:
    handle = getattr(maker, method)(*arguments, **options)
    if index is not None:
        handle = handle[index]
    return handle if side is None else getattr(handle, side)
