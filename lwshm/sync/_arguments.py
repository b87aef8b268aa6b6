"""The options that `multiprocessing` lacks. They are checked alike on every system."""

import numbers

# Seconds. Any longer timeout would never come, and might not fit the clock's nanoseconds.
_LONGEST = 1e9


def checked_task_timeout(seconds: float | None) -> float | None:
    if seconds is None:
        return None
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real):
        raise TypeError(f"task_timeout must be a number of seconds or None, not {seconds!r}")
    if not seconds > 0:
        raise ValueError(f"task_timeout must be more than 0 seconds, not {seconds!r}")
    return float(min(seconds, _LONGEST))
