"""The exceptions and warnings of lwshm."""


class LwshmError(Exception):
    """Base of every lwshm error."""


class SegmentNotFoundError(LwshmError, FileNotFoundError):
    """The segment does not exist, or is no longer the one that was meant."""


class SegmentFormatError(LwshmError):
    """The name holds something that is not a segment this version can use."""


class LimitError(LwshmError):
    """A stated limit was reached. Nothing was changed."""


class LockTimeoutError(LwshmError, TimeoutError):
    """`hold()` did not get its lock in time."""


class DeadlockError(LwshmError, RuntimeError):
    """The wait could never end."""


class NotOwnerError(LwshmError, RuntimeError):
    """The caller does not hold the lock."""


class WorkerDiedError(LwshmError):
    """A worker ended with a task that it had yet to finish.

    `pid` is the worker's, and `exitcode` is as a Process's. Either is None if it is not known.
    """

    pid: int | None = None
    exitcode: int | None = None  # as a Process's: minus the number of a signal that killed it


class TaskTimeoutError(WorkerDiedError):
    """A task ran for longer than its pool's `task_timeout`, so its worker was killed."""


class OwnerDiedWarning(RuntimeWarning):
    """The last exclusive holder died, and no `on_owner_death` was there to repair its data."""


def damaged(what: str) -> SegmentFormatError:
    return SegmentFormatError(
        f"the segment is damaged: {what}. Stop its users, unlink it and create it again"
    )
