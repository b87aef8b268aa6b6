"""What a lock handle depends on, and loses when its segment or region is closed."""

from collections.abc import Callable

from .._system import machine
from ..errors import LwshmError
from .registry import Registry


class InUseError(LwshmError, RuntimeError):
    pass


class Scope:
    def __init__(
        self,
        title: str,
        registry: Registry,
        keeps: object,
        names: Callable[[list[int]], list[str]] | None = None,
    ) -> None:
        self.title = title
        self.registry: Registry | None = registry
        self.keeps = keeps  # the memory of the words, and the attachment to the segment
        self.names = names  # of locks by their keys, if deadlocks are to be detected
        # Attempts to close it. The first to give one a verdict, its closer or an acquire, wins.
        self.closings: list[dict[str, bool]] = []
        self.is_closing = False  # whether there are any, for the fast paths
        # The openings to compiled code, whose holds no other thread can see. By id: the generation
        # to which each is confined, or 0 if a forked child has it too.
        self.kernels: dict[int, int] = {}

    def open_registry(self) -> Registry:
        registry = self.registry
        if registry is None:
            raise self.closed_error()
        if registry.generation != machine.generation():
            registry.check_fork()
        return registry

    def closed_error(self) -> ValueError:
        return ValueError(f"{self.title} is closed; open it again to use its locks")

    def borrow(self) -> object:
        """Keep the result while reading memory with no hold, lest another thread unmap it."""
        keeps = self.keeps
        self.open_registry()
        return keeps

    def is_closed(self) -> bool:
        return self.registry is None

    def keep_open(self) -> None:
        """For an acquire whose hold a closer may have missed. Raises if the closer was first."""
        for closing in self.closings[:]:
            if closing.setdefault("may close", False):
                raise self.closed_error()

    def close(self) -> None:
        close_together([self])

    def in_use(self) -> InUseError:
        return InUseError(
            f"cannot close {self.title} while this process holds or awaits one of its locks; "
            "release them first"
        )


def close_together(scopes: list[Scope]) -> None:
    """All or none. An acquire notes its hold and then reads `closings`; this goes the other way."""
    closing: dict[str, bool] = {}
    scopes = [each for each in scopes if not each.is_closed()]
    try:
        for scope in scopes:
            scope.closings.append(closing)
            scope.is_closing = True
        for scope in scopes:
            registry = scope.registry
            if 0 in scope.kernels.values() or machine.generation() in scope.kernels.values():
                raise InUseError(
                    f"cannot close {scope.title} while a compiled kernel has it open; wait for that"
                )
            if (registry is not None and registry.any_hold_in(scope)) or closing:
                raise scope.in_use()
        if not closing.setdefault("may close", True):
            raise scopes[0].in_use()
    finally:
        may_close = closing.setdefault("may close", False)
        for scope in scopes:
            if may_close:
                scope.registry = scope.keeps = scope.names = None
            elif closing in scope.closings:
                scope.closings.remove(closing)
                scope.is_closing = bool(scope.closings)
