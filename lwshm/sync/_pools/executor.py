"""ProcessPoolExecutor: the standard methods and futures, over a crew whose workers may die."""

import contextlib
import signal
import sys
import threading
import weakref
from collections.abc import Callable, Iterable
from concurrent import futures
from multiprocessing import util
from multiprocessing.context import BaseContext
from multiprocessing.process import BaseProcess
from typing import Any, ParamSpec, TypeVar

from ..._system import forks
from .._arguments import checked_task_timeout
from .._context import context_for
from . import endings
from .crew import Crew
from .futures import Desk, ExecutorWorker, Job
from .pool import usual_size
from .staff import Terms

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class ProcessPoolExecutor(futures.ProcessPoolExecutor):
    """As `concurrent.futures`' own, but it never breaks.

    A task whose worker dies fails with WorkerDiedError, and one that runs for over `task_timeout`
    seconds with TaskTimeoutError. The worker is replaced, and the other tasks go on.
    """

    def __init__(
        self,
        max_workers: int | None = None,
        mp_context: BaseContext | None = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
        *,
        max_tasks_per_child: int | None = None,
        task_timeout: float | None = None,
    ) -> None:
        if max_workers is None:
            max_workers = usual_size()
        if max_workers <= 0:
            raise ValueError("max_workers must be greater than 0")
        if initializer is not None and not callable(initializer):
            raise TypeError("initializer must be a callable")
        if mp_context is None:
            mp_context = context_for(None if max_tasks_per_child is None else "spawn")
        self._forks = mp_context.get_start_method() == "fork"
        if max_tasks_per_child is not None:
            _check_max_tasks(max_tasks_per_child, self._forks)
        orders = initializer, initargs, max_tasks_per_child
        timeout = checked_task_timeout(task_timeout)
        self._terms = Terms(
            mp_context, max_workers, orders, timeout, ExecutorWorker, is_executor=True
        )
        self._max_workers, self._mp_context = max_workers, mp_context  # libraries read these
        self._lock = threading.RLock()  # a signal handler may call `shutdown`
        self._is_shut_down = False
        # From the first task, so that a fork has all it needs. Its own threads keep it.
        self._crew: Callable[[], Crew | None] = lambda: None

    def submit(
        self,
        fn: Callable[Arguments, Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> futures.Future[Result]:
        """Have a worker call `fn(*args, **kwargs)`. Raises RuntimeError after `shutdown`."""
        with self._lock:
            self._check_open()
            crew = self._crew() or self._start()
            job = Job(_desks[crew], (fn, args, kwargs))
            try:
                crew.jobs[job.number] = job  # from here, a `close` waits for it
                self._check_open()  # again, since a signal handler or the exit may have come
                if len(crew.workers) < min(self._max_workers, job.number + 1 - crew.results_taken):
                    crew.add_worker()
                crew.submissions.put((job, None))
            except BaseException:
                job.future.cancel()
                with contextlib.suppress(KeyError):
                    del crew.jobs[job.number]
                if self._is_shut_down or forks.generation() in _exiting:
                    self.shutdown(wait=False)  # which may have come too early to see the crew
                raise
            return job.future

    def _check_open(self) -> None:
        if self._is_shut_down:
            raise RuntimeError("cannot schedule new futures after shutdown")
        if _exiting and forks.generation() in _exiting:
            raise RuntimeError("cannot schedule new futures after interpreter shutdown")

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Take no more tasks, and end the workers once the others are done or cancelled."""
        with self._lock:
            self._is_shut_down = True
            crew = self._crew()
        if crew is None or _desks[crew].generation != forks.generation():  # a child's is a copy
            return
        if cancel_futures:
            # As in the standard one, the oldest count as started: a worker is on its way to each.
            pending = [job.future for job in crew.jobs.copy().values() if not job.future.done()]
            for future in pending[self._max_workers :]:
                future.cancel()
        crew.close()
        self._close_crew.cancel()  # the program may keep the executor, but not its descriptors
        if wait and not crew.is_own_thread():
            crew.join()

    def _start(self) -> Crew:
        crew = Crew(self._terms, self._max_workers if self._forks else 1)
        self._close_crew = util.Finalize(self, crew.close, exitpriority=15)
        _desks[crew] = Desk(crew, self._max_workers)
        self._crew = weakref.ref(crew)
        return crew

    @property
    def _processes(self) -> dict[int | None, BaseProcess]:  # type: ignore[override]
        """Private in the standard one, but programs reach for it to end the workers."""
        crew = self._crew()
        return {worker.pid: worker for worker in crew.workers} if crew else {}

    if sys.version_info >= (3, 14):

        def terminate_workers(self) -> None:
            """Shut down, and send the workers SIGTERM."""
            self._end_workers(signal.SIGTERM)

        def kill_workers(self) -> None:
            """Shut down, and send the workers SIGKILL."""
            self._end_workers(signal.SIGKILL)

    def _end_workers(self, number: int) -> None:
        self.shutdown(wait=False)
        if (crew := self._crew()) is not None:
            for job in crew.jobs.copy().values():
                job.future.cancel()
            for worker in crew.workers:
                endings.send_signal(worker, number)


def _check_max_tasks(count: int, is_forking: bool) -> None:
    if not isinstance(count, int):
        raise TypeError("max_tasks_per_child must be an integer")
    if count <= 0:
        raise ValueError("max_tasks_per_child must be >= 1")
    if is_forking:
        raise ValueError("max_tasks_per_child is incompatible with the 'fork' start method")


_desks: "weakref.WeakKeyDictionary[Crew, Desk]" = weakref.WeakKeyDictionary()
_exiting: set[int] = set()  # generations


def _finish_all() -> None:
    """As with the standard one, the program's exit waits for every task."""
    _exiting.add(forks.generation())
    for crew, desk in _desks.copy().items():
        if desk.generation == forks.generation():
            crew.close()
            crew.join()


threading._register_atexit(_finish_all)  # type: ignore[attr-defined]
