"""ProcessPoolExecutor: the standard methods and futures, over a crew whose workers may die."""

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
from ...errors import WorkerDiedError
from .._arguments import checked_task_timeout
from .._context import context_for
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
        self._crew: Crew | None = None  # from the first task, so that a fork has all it needs

    def submit(
        self,
        fn: Callable[Arguments, Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> futures.Future[Result]:
        """Have a worker call `fn(*args, **kwargs)`. Raises RuntimeError after `shutdown`."""
        with self._lock:
            if self._is_shut_down:
                raise RuntimeError("cannot schedule new futures after shutdown")
            if _exiting and forks.generation() in _exiting:
                raise RuntimeError("cannot schedule new futures after interpreter shutdown")
            crew = self._crew or self._start()
            job = Job(self._desk, (fn, args, kwargs))
            if len(crew.workers) < min(self._max_workers, job.number + 1 - crew.results_taken):
                crew.add_worker()
            try:
                crew.jobs[job.number] = job
                crew.submissions.put((job, None))
            except BaseException:  # an interrupt, and `shutdown` must not wait for the job
                crew.jobs.pop(job.number, None)
                job.future.cancel()
                raise
            return job.future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Take no more tasks, and end the workers once the others are done or cancelled."""
        with self._lock:
            self._is_shut_down = True
            crew = self._crew
        if crew is None:
            return
        if cancel_futures:
            # As in the standard one, the oldest count as started: a worker is on its way to each.
            pending = [job.future for job in crew.jobs.copy().values() if not job.future.done()]
            for future in pending[self._max_workers :]:
                future.cancel()
        crew.close()
        if wait and not crew.is_own_thread():
            crew.join()
            self._close_crew.cancel()
            self._crew = None
            vars(self).pop("_desk", None)  # the program may keep the executor, but not its memory

    def _start(self) -> Crew:
        crew = Crew(self._terms, self._max_workers if self._forks else 1)
        self._close_crew = util.Finalize(self, crew.close, exitpriority=15)
        _crews[crew] = forks.generation()
        self._desk, self._crew = Desk(crew, self._max_workers), crew
        return crew

    @property
    def _processes(self) -> dict[int | None, BaseProcess]:  # type: ignore[override]
        """Private in the standard one, but programs reach for it to end the workers."""
        return {worker.pid: worker for worker in self._crew.workers} if self._crew else {}

    if sys.version_info >= (3, 14):

        def terminate_workers(self) -> None:
            """Shut down, and send the workers SIGTERM."""
            self._end_workers(BaseProcess.terminate)

        def kill_workers(self) -> None:
            """Shut down, and send the workers SIGKILL."""
            self._end_workers(BaseProcess.kill)

    def _end_workers(self, end: Callable[[BaseProcess], None]) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        if (crew := self._crew) is not None:
            crew.refuse_waiting(WorkerDiedError("the workers were ended before this task ran"))
            for worker in crew.workers:
                end(worker)


def _check_max_tasks(count: int, is_forking: bool) -> None:
    if not isinstance(count, int):
        raise TypeError("max_tasks_per_child must be an integer")
    if count <= 0:
        raise ValueError("max_tasks_per_child must be >= 1")
    if is_forking:
        raise ValueError("max_tasks_per_child is incompatible with the 'fork' start method")


_crews: "weakref.WeakKeyDictionary[Crew, int]" = weakref.WeakKeyDictionary()  # with generations
_exiting: set[int] = set()  # generations


def _finish_all() -> None:
    """As with the standard one, the program's exit waits for every task."""
    _exiting.add(forks.generation())
    for crew, generation in _crews.copy().items():
        if generation == forks.generation():
            crew.close()
            crew.join()


threading._register_atexit(_finish_all)  # type: ignore[attr-defined]
