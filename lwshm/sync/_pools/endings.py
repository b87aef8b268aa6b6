"""The end of a pool's worker: noticing it, saying how it came, and bringing it about."""

import contextlib
import signal
import sys
import traceback
from multiprocessing import connection, pool
from multiprocessing.process import BaseProcess
from typing import cast

from ..._system import libc
from ..._system.unpatched import posix
from ...errors import TaskTimeoutError, WorkerDiedError

GRACE = 3.0  # seconds that `terminate` gives a worker after SIGTERM, and a thread in user code
# Seconds before a worker that died while starting is replaced. It doubles with each in a row.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_SIGNAL_NAMES = {known.value: f" ({known.name})" for known in signal.Signals}
_POLL = 500_000
# Seconds between looks at the workers. A worker's own child can keep its sentinel from showing its
# death; and one whose sentinel is ready may not have an exit status for a moment.
USUAL_LOOK, _QUICKEST_LOOK = 0.4, 0.0005


class Watch:
    """The wait between two looks at a pool's workers. A byte in the alarm's pipe ends it."""

    def __init__(self, workers: list[BaseProcess], alarm: int) -> None:
        self._workers, self._alarm = workers, alarm
        self._interval = USUAL_LOOK
        self._ready: list[BaseProcess] = []

    def wait(self, longest: float) -> None:
        # These would end the wait at once, for as long as they are not replaced.
        lingering = [worker for worker in self._workers if worker in self._ready]
        self._interval = min(2 * self._interval, USUAL_LOOK) if lingering else _QUICKEST_LOOK
        watched = {each.sentinel: each for each in self._workers if each not in lingering}
        timeout = min(self._interval, longest) if lingering else longest
        found = connection.wait([self._alarm, *watched], timeout)
        self._ready = lingering + [watched[each] for each in watched if each in found]
        if self._alarm in found:
            posix.read(self._alarm, 64)


def has_ended(worker: BaseProcess) -> bool:
    if worker.exitcode is not None:
        return True
    if getattr(worker._popen, "method", None) == "forkserver":  # type: ignore[attr-defined]
        return False  # it is no child of ours
    try:
        posix.waitid(
            posix.P_PID, cast(int, worker.pid), posix.WEXITED | posix.WNOHANG | posix.WNOWAIT
        )
    except ChildProcessError:  # SIGCHLD is ignored, or the program reaps its children itself
        return True
    return False


def error_for(dead: BaseProcess, timeout: float | None = None) -> WorkerDiedError:
    """The timeout is given if that is why it was killed."""
    rest = "The task may have run in part or in full, and has not been run again"
    if timeout is not None:
        text = f"this task ran for over {timeout:g} s, so worker {dead.pid} was killed. {rest}"
        return _about(dead, TaskTimeoutError(text))
    text = f"{_how_it_ended(dead)} before it had delivered this task's result. {rest}"
    return _about(dead, WorkerDiedError(text))


def error_for_start(dead: BaseProcess, remote_traceback: str) -> WorkerDiedError:
    raised = "".join(f", with {line}" for line in remote_traceback.splitlines()[-1:])
    error = WorkerDiedError(
        f"this task has not run, since no worker could be started: {_how_it_ended(dead)} while "
        f"starting{raised}"
    )
    if remote_traceback:
        error.__cause__ = pool.RemoteTraceback(f"\n{remote_traceback}")  # type: ignore[attr-defined]
    return _about(dead, error)


def error_for_slow_start(seconds: float) -> TaskTimeoutError:
    return TaskTimeoutError(
        f"this task has not run, since no worker has finished starting in {seconds:.1f} s. If the "
        "initializer needs longer, raise task_timeout"
    )


def next_pause(pause: float) -> float:
    return min(max(2 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)


def print_failed_start(dead: BaseProcess, last_cause: str) -> str:
    """Gives the cause, which is printed unless it is the last one again."""
    cause = _cause_of(dead)
    if cause != last_cause and sys.stderr is not None:
        with contextlib.suppress(Exception):  # it may be closed
            sys.stderr.write(
                f"lwshm: {_how_it_ended(dead)} while starting, in its imports or its initializer. "
                "The pool will try again, less and less often\n"
            )
            sys.stderr.flush()
    return cause


def print_error() -> None:
    with contextlib.suppress(Exception):  # stderr may be closed
        traceback.print_exc()


def _about(dead: BaseProcess, error: WorkerDiedError) -> WorkerDiedError:
    error.pid, error.exitcode = dead.pid, dead.exitcode
    return error


def _how_it_ended(dead: BaseProcess) -> str:
    return f"worker {dead.pid} {_cause_of(dead)}"


def _cause_of(dead: BaseProcess) -> str:
    code = dead.exitcode
    if code is None:
        return "ended"
    if code >= 0:
        return f"exited with status {code}"
    return f"was killed by signal {-code}{_SIGNAL_NAMES.get(-code, '')}"


def await_ends(workers: list[BaseProcess], seconds: float) -> None:
    deadline = libc.monotonic_ns() + int(seconds * 1e9)
    while not all(map(has_ended, workers)) and libc.monotonic_ns() < deadline:
        libc.sleep(_POLL)


def end(workers: list[BaseProcess], grace: float) -> None:
    for worker in workers:
        if not has_ended(worker):
            worker.terminate()
            with contextlib.suppress(ProcessLookupError):
                posix.kill(cast(int, worker.pid), signal.SIGCONT)  # a stopped one would not see it
    await_ends(workers, grace)
    for worker in workers:
        if not has_ended(worker):
            worker.kill()
        worker.join()
