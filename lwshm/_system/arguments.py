"""Checks on what callers pass, with errors that name the cause."""

import math
import operator
from typing import Any, SupportsIndex

from . import machine
from .unpatched import thread

FOREVER = (1 << 63) - 1  # nanoseconds, as a timeout or a deadline
NO_TIMEOUT = FOREVER  # the same, for the modules that are not compiled


class TooLongError(ValueError, OverflowError):
    """`threading` raises the one, and lwshm promises the other."""


def nanoseconds(name: str, seconds: float) -> int:
    if not hasattr(seconds, "__float__"):
        raise TypeError(f"{name} must be a number of seconds, not {type(seconds).__name__}")
    if seconds != seconds or seconds < 0:  # NaN; math.isnan would overflow on a huge int
        raise ValueError(f"{name} must be zero or more seconds, not {shortened(seconds)}")
    if seconds == math.inf:
        return FOREVER
    if as_builtin(seconds) > thread.TIMEOUT_MAX:
        raise TooLongError(f"{name} is too large; for no limit, pass math.inf")
    return math.ceil(float(seconds) * 1e9)


def usual_nanoseconds(timeout: Any) -> int:
    """What nearly every call passes, at no cost. For anything else, -1."""
    if timeout is None:
        return FOREVER
    if type(timeout) is float:
        seconds = timeout
    elif type(timeout) is int and 0 <= timeout <= 1_000_000:
        whole = timeout
        return whole * 1_000_000_000
    else:
        return -1
    return machine.round_up(seconds * 1e9) if 0 <= seconds <= 1e6 else -1


def timeout_of(blocking: bool, timeout: float | None) -> int:
    """The arguments of `threading.Lock.acquire`, as nanoseconds."""
    usual = usual_nanoseconds(timeout) if blocking else -1
    if usual >= 0:
        return usual
    if timeout is None or timeout == -1:
        return FOREVER if blocking else 0
    if not blocking:
        raise ValueError("can't specify a timeout for a non-blocking call")
    return nanoseconds("timeout", timeout)


def lenient_timeout_of(block: bool, timeout: float | None) -> int:
    """The arguments of `multiprocessing.Lock.acquire`, as nanoseconds."""
    if not block:
        return 0
    usual = usual_nanoseconds(timeout)
    return usual if usual >= 0 else wait_of(capped(timeout))


def capped(timeout: float | None) -> float | None:
    """`multiprocessing` takes timeouts beyond `threading`'s longest, which is 292 years."""
    if timeout is None or not hasattr(timeout, "__float__"):
        return timeout
    is_too_long = thread.TIMEOUT_MAX < as_builtin(timeout) < math.inf
    return thread.TIMEOUT_MAX if is_too_long else timeout


def as_builtin(seconds: float) -> float:
    """NumPy would compare in its own narrow type. An int can be too large for a float."""
    return seconds if isinstance(seconds, int) else float(seconds)


def wait_of(timeout: float | None) -> int:
    """As in `threading.Condition.wait`, where a negative timeout counts as zero."""
    if timeout is None:
        return FOREVER
    return 0 if hasattr(timeout, "__float__") and timeout < 0 else nanoseconds("timeout", timeout)


def whole_number(name: str, value: SupportsIndex, least: int, most: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    number = operator.index(value)
    if not least <= number <= most:
        raise ValueError(f"{name} must be from {least:,} to {most:,}, not {shortened(number)}")
    return number


def flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {shortened(value)}")
    return bool(value)


def shortened(value: object) -> str:
    """A value as it can stand in a message: escaped, and never huge."""
    if isinstance(value, int) and value.bit_length() > 128:
        return f"a number of {value.bit_length()} bits"
    if isinstance(value, str) and len(value) > 60:
        return f"{value[:60]!r}..."
    return repr(value)
