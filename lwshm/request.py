"""The paper's asynchronous locking: join the queue now, and wait later."""

from ._handles import pending
from ._handles.handle import Handle
from ._handles.pending import Pending
from ._system import machine
from ._system.arguments import timeout_of


class Request(Pending):
    """A place in a lock's queue, for the thread that made it.

    If it is dropped before `poll` or `wait` has returned True, it is cancelled.
    """

    def poll(self) -> bool:
        """Whether the lock is now held."""
        return pending.complete(self, 0)

    def wait(self, timeout: float | None = None) -> bool:
        """False on time-out, with the place in the queue kept. An exception cancels."""
        return pending.complete(self, timeout_of(True, timeout))

    def cancel(self) -> None:
        """Leave the queue, or release the lock if it was granted. Safe to repeat."""
        pending.check_caller(self)
        pending.end(self)


def make_request(lock: Handle) -> Request:
    request = machine.blank(Request)
    pending.begin(request, lock)
    return request
