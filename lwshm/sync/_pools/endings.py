"""The end of a pool's worker: noticing it, saying how it came, and bringing it about."""

import contextlib
import signal
import sys
import traceback
from multiprocessing import connection, pool, process
from multiprocessing.process import BaseProcess
from typing import cast

from ..._system import descriptors, libc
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


# When a forkserver dies, each of its children is said to have exited with this, alive or not.
_NO_NEWS = 255
_BIRTH, _IS_ORPHAN = "_lwshm_birth", "_lwshm_is_orphan"  # attributes of a worker


def note_birth(worker: BaseProcess) -> None:
    if _is_of_forkserver(worker):
        vars(worker)[_BIRTH] = _status_of(worker)[1]


def _is_of_forkserver(worker: BaseProcess) -> bool:
    return getattr(worker._popen, "method", None) == "forkserver"  # type: ignore[attr-defined]


def _status_of(worker: BaseProcess) -> tuple[str, str | None]:
    """The letter of its state, and when it began."""
    try:
        with descriptors.reader_of(f"/proc/{worker.pid}/stat") as file:
            fields = file.read().rpartition(b")")[2].decode().split()
    except OSError:
        return "X", None
    return fields[0], fields[19]


def _is_live_orphan(worker: BaseProcess) -> bool:
    if worker.exitcode != _NO_NEWS or vars(worker).get(_BIRTH) is None:
        return False
    state, birth = _status_of(worker)
    if state in "ZX" or birth != vars(worker)[_BIRTH]:
        return False
    vars(worker)[_IS_ORPHAN] = True
    return True


def is_stopped(worker: BaseProcess) -> bool:
    return _status_of(worker)[0] == "T"  # and not "t", which is a debugger's doing


def has_ended(worker: BaseProcess) -> bool:
    if worker.exitcode is not None:
        return not _is_live_orphan(worker)
    if _is_of_forkserver(worker):
        return False  # it is no child of ours
    try:
        posix.waitid(
            posix.P_PID, cast(int, worker.pid), posix.WEXITED | posix.WNOHANG | posix.WNOWAIT
        )
    except ChildProcessError:  # SIGCHLD is ignored, or the program reaps its children itself
        process._children.discard(worker)  # type: ignore[attr-defined]  # which would keep it for good
        return True
    return False


def send_signal(worker: BaseProcess, number: int) -> None:
    if not has_ended(worker):
        with contextlib.suppress(ProcessLookupError, PermissionError):  # it may be another user now
            posix.kill(cast(int, worker.pid), number)


def join(workers: list[BaseProcess]) -> None:
    for worker in workers:
        worker.join()
        while _is_live_orphan(worker):
            libc.sleep(10 * _POLL)


def without_frames(error: BaseException) -> BaseException:
    """Its traceback becomes text, since the frames would keep the pool."""
    error.__cause__ = pool.RemoteTraceback("\n" + "".join(traceback.format_exception(error)))  # type: ignore[attr-defined]
    return error.with_traceback(None)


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


def pause_after(failed_starts: int) -> float:
    return min(_FIRST_PAUSE * 2.0 ** min(failed_starts - 1, 30), _LONGEST_PAUSE)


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
    error.pid, error.exitcode = dead.pid, _exit_code_of(dead)
    return error


def _exit_code_of(dead: BaseProcess) -> int | None:
    return None if _IS_ORPHAN in vars(dead) else dead.exitcode


def _how_it_ended(dead: BaseProcess) -> str:
    return f"worker {dead.pid} {_cause_of(dead)}"


def _cause_of(dead: BaseProcess) -> str:
    code = _exit_code_of(dead)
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
        send_signal(worker, signal.SIGTERM)
        send_signal(worker, signal.SIGCONT)  # a stopped one would not see it
    await_ends(workers, grace)
    for worker in workers:
        send_signal(worker, signal.SIGKILL)
    join(workers)
