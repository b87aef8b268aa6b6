"""The end of a pool's worker: noticing it, saying how it came, and bringing it about."""

import contextlib
import signal
from multiprocessing import connection
from multiprocessing.process import BaseProcess
from typing import cast

from .._system import libc
from .._system.unpatched import posix
from ..errors import WorkerDiedError

_POLL = 500_000
# Seconds between looks at the workers. A worker's own child can keep its sentinel from showing its
# death; and one whose sentinel is ready may not have an exit status for a moment.
_USUAL_LOOK, _QUICKEST_LOOK = 0.4, 0.0005


class Watch:
    """The wait between two looks at a pool's workers. A byte in the alarm's pipe ends it."""

    def __init__(self, workers: list[BaseProcess], alarm: int) -> None:
        self._workers, self._alarm = workers, alarm
        self._interval = _USUAL_LOOK
        self._ready: list[BaseProcess] = []

    def wait(self) -> None:
        # These would end the wait at once, for as long as they are not replaced.
        lingering = [worker for worker in self._workers if worker in self._ready]
        self._interval = min(2 * self._interval, _USUAL_LOOK) if lingering else _QUICKEST_LOOK
        watched = {each.sentinel: each for each in self._workers if each not in lingering}
        timeout = self._interval if lingering else _USUAL_LOOK
        found = connection.wait([self._alarm, *watched], timeout)
        self._ready = lingering + [watched[each] for each in watched if each in found]
        if self._alarm in found:
            posix.read(self._alarm, 64)


def has_ended(worker: BaseProcess) -> bool:
    if worker.exitcode is not None:
        return True
    if worker._popen.method == "forkserver":  # type: ignore[attr-defined]
        return False  # it is no child of ours
    try:
        posix.waitid(
            posix.P_PID, cast(int, worker.pid), posix.WEXITED | posix.WNOHANG | posix.WNOWAIT
        )
    except ChildProcessError:  # SIGCHLD is ignored, or the program reaps its children itself
        return True
    return False


def error_for(dead: BaseProcess) -> WorkerDiedError:
    code = dead.exitcode
    if code is None:
        cause = "ended"
    elif code >= 0:
        cause = f"exited with status {code}"
    else:
        names = {known.value: f" ({known.name})" for known in signal.Signals}
        cause = f"was killed by signal {-code}{names.get(-code, '')}"
    error = WorkerDiedError(
        f"worker {dead.pid} {cause} before it had delivered this task's result. The task may have "
        "run in part or in full, and has not been run again"
    )
    error.pid, error.exitcode = dead.pid, code
    return error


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
