"""A holder or a waiter, as users see it."""

from .._system.frozen import Frozen


class Party(Frozen):
    """A thread or task that holds or awaits a lock.

    `pid` and `tid` say which, and `alive` whether its process lives. `mode` is what it has or
    wants, `app_data` its waiter's, and `seconds` how long it has waited, or None for a holder.
    """

    pid: int
    tid: int
    mode: str  # "read", "write", "permit", "arrival" or "notification"
    app_data: int
    alive: bool
    seconds: float | None  # how long it has waited; None for a holder
