"""A holder or a waiter, as users see it."""

from .._system.frozen import Frozen


class Party(Frozen):
    """A thread or task that holds or awaits a lock."""

    pid: int
    tid: int
    mode: str  # "read", "write", "permit", "arrival" or "notification"
    app_data: int
    alive: bool
    seconds: float | None  # how long it has waited; None for a holder
