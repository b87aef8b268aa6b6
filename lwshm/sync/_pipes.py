"""For the queues of release 0.1.0, which were the original's on lwshm's locks.

A parent of that release can start a worker of this one, and its pickles name these.
"""

from collections.abc import Callable
from multiprocessing import queues
from typing import Any


class EndInTransit:
    _rebuild: Callable[..., object]
    _arguments: tuple[Any, ...]

    def open(self) -> object:
        return self._rebuild(*self._arguments)


class _OnPlainPipe:
    def __setstate__(self, state: tuple[Any, ...]) -> None:
        state = tuple(x.open() if isinstance(x, EndInTransit) else x for x in state)
        super().__setstate__(state)  # type: ignore[misc]


class Queue(_OnPlainPipe, queues.Queue):  # type: ignore[type-arg,misc]
    pass


class JoinableQueue(_OnPlainPipe, queues.JoinableQueue):  # type: ignore[type-arg,misc]
    pass


class SimpleQueue(_OnPlainPipe, queues.SimpleQueue):  # type: ignore[type-arg,misc]
    pass
