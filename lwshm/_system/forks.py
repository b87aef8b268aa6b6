"""Noticing a fork, and holding one up for a moment."""

from collections.abc import Callable

from . import machine
from .shield import shielded
from .unpatched import posix, thread

# A child forked while a pin's descriptor is open would keep the pin alive, so `os.fork` waits for
# this lock. `pins.pin` catches a fork that does not wait: one from C, one from a signal handler in
# the thread that holds the lock, or one whose wait a handler's exception has cut short.
_no_fork = thread.RLock()
_shielded: "thread.RLock" = shielded(_no_fork)
_generation = machine.generation()
_FORK_GRACE = 1.0  # seconds: far longer than a fork takes, unless it is waiting for this thread

# Built-in methods, since a signal handler can raise in a Python hook, and the fork goes on.
posix.register_at_fork(
    before=_no_fork.acquire, after_in_parent=_no_fork.release, after_in_child=_no_fork.release
)


def no_fork() -> "thread.RLock":
    """The lock that holds up `os.fork`."""
    global _generation
    current, is_ours = machine.generation(), is_holding_up_forks()
    is_new_child, _generation = _generation != current, current
    if is_new_child and not is_ours:  # its holder, if any, is a thread that the child lacks
        _no_fork._at_fork_reinit()  # type: ignore[attr-defined]
    return _shielded


posix.register_at_fork(after_in_child=no_fork)


def unless_a_fork_waits(job: Callable[[], object]) -> None:
    """Do a job that needs `no_fork`, from a finalizer.

    The collector can run one under a lock that a fork is waiting for, such as logging's.
    """
    lock = no_fork()
    taken: list[bool] = []
    try:
        taken.extend(map(lock.acquire, [True], [_FORK_GRACE]))  # no handler runs between the two
        if taken[0]:
            job()
    finally:
        if taken == [True]:
            lock.release()


def is_holding_up_forks() -> bool:
    """Whether the calling thread has `no_fork`."""
    return bool(_no_fork._is_owned())  # type: ignore[attr-defined]


def mark() -> tuple[int, int]:
    """It differs after a fork, in the parent and in the child."""
    return machine.generation(), machine.forks()


def generation() -> int:
    """`machine.generation`, for the modules that are not compiled."""
    return machine.generation()
