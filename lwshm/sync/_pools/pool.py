"""Pool: the original's methods and results, over a crew of workers that may die."""

import warnings
from collections.abc import Callable, Iterable
from multiprocessing import pool, util
from multiprocessing.context import BaseContext
from typing import Any

from ..._system.unpatched import posix
from .._arguments import checked_task_timeout
from .crew import Crew
from .staff import Terms


class Pool(pool.Pool):
    def __init__(
        self,
        processes: int | None = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
        maxtasksperchild: int | None = None,
        *,
        context: BaseContext,
        task_timeout: float | None = None,
    ) -> None:
        self._state = pool.INIT
        if processes is None:
            processes = usual_size()
        if processes < 1:
            raise ValueError("Number of processes must be at least 1")
        if maxtasksperchild is not None and (
            not isinstance(maxtasksperchild, int) or maxtasksperchild <= 0
        ):
            raise ValueError("maxtasksperchild must be a positive int or None")
        if initializer is not None and not callable(initializer):
            raise TypeError("initializer must be a callable")
        self._ctx, self._processes = context, processes
        orders = initializer, initargs, maxtasksperchild
        terms = Terms(context, processes, orders, checked_task_timeout(task_timeout))
        self._crew = Crew(terms, processes)
        # What the original's methods use.
        self._pool, self._cache = self._crew.workers, self._crew.jobs
        self._taskqueue = self._crew.submissions
        self._terminate = util.Finalize(self, self._crew.terminate, exitpriority=15)
        self._state = pool.RUN

    def close(self) -> None:
        if self._state == pool.RUN:
            self._state = pool.CLOSE
            self._crew.close()

    def join(self) -> None:
        if self._state == pool.RUN:
            raise ValueError("Pool is still running")
        self._crew.join()

    def __del__(self, _warn: Any = warnings.warn, RUN: str = pool.RUN) -> None:
        if getattr(self, "_state", None) == RUN:
            _warn(f"unclosed running multiprocessing pool {self!r}", ResourceWarning, source=self)


def usual_size() -> int:
    counter = getattr(pool.os, "process_cpu_count", posix.cpu_count)  # type: ignore[attr-defined]
    return counter() or 1
