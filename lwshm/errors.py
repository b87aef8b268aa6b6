"""The exceptions and warnings of lwshm."""

import sys
import warnings
from types import FrameType

_PACKAGES = (__package__, f"{__package__}.sync")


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


class OwnerDiedWarning(RuntimeWarning):
    """The last exclusive holder died, and no `on_owner_death` was there to repair its data."""


def damaged(what: str) -> SegmentFormatError:
    return SegmentFormatError(
        f"the segment is damaged: {what}. Stop its users, unlink it and create it again"
    )


def caller_frame() -> tuple[FrameType | None, int]:
    """The user's frame, and how far up it is, however many of lwshm's own this build has."""
    frame: FrameType | None = sys._getframe()
    level = 0
    while frame is not None and frame.f_globals.get("__package__") in _PACKAGES:
        frame, level = frame.f_back, level + 1
    return frame, level


def warn_caller(message: str, category: type[Warning]) -> None:
    warnings.warn(message, category, stacklevel=caller_frame()[1])
