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
        self.closed = False

    def open_registry(self) -> Registry:
        registry = self.registry
        if registry is None:  # not merely `closed`: that may be taken back, and a release must work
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

    def check_idle(self) -> None:
        if self.registry is not None and self.registry.any_hold_in(self):
            raise self.in_use()

    def close(self) -> None:
        # An acquire registers its hold and then reads `closed`; this goes the other way round.
        self.closed = True
        if self.registry is not None and self.registry.any_hold_in(self):
            self.closed = False
            raise self.in_use()
        self.registry = self.keeps = self.names = None

    def in_use(self) -> InUseError:
        return InUseError(
            f"cannot close {self.title} while this process holds or awaits one of its locks; "
            "release them first"
        )
