"""A request for a key's lock, which keeps the key pinned for as long as it is queued."""

import sys
from collections.abc import Callable

from .._handles import pending
from .._handles.pending import Pending
from .._system import machine
from .._system.arguments import timeout_of
from ..request import Request
from . import blocks, pins
from .blocks import KeyedHandle
from .pins import BoundLock


class KeyedRequest(Request):
    bound: BoundLock | None
    is_finalizing: Callable[[], bool]  # at exit, the module's globals may be gone

    def poll(self) -> bool:
        """Whether the lock is now held."""
        return complete(self, 0)

    def wait(self, timeout: float | None = None) -> bool:
        """False on time-out, with the place in the queue kept. An exception cancels."""
        return complete(self, timeout_of(True, timeout))

    def cancel(self) -> None:
        """Leave the queue, or release the lock if it was granted. Safe to repeat."""
        pending.check_caller(self)
        pending.end(self)
        unpin_unless_queued(self)

    def __del__(self) -> None:
        if self.bound is not None and not self.is_finalizing():
            Pending.__del__(self)
            pins.unpin(self.bound)


def make_keyed_request(lock: KeyedHandle) -> Request:
    request = machine.blank(KeyedRequest)
    request.bound, request.hold, request.is_finalizing = None, None, sys.is_finalizing
    request.bound = bound = blocks.unbound(lock)
    try:
        blocks.pin(lock, bound)
        pending.begin(request, bound)
    finally:
        unpin_unless_queued(request)
    return request


def complete(request: KeyedRequest, timeout: int) -> bool:
    pending.check_caller(request)
    try:
        return pending.complete(request, timeout)
    finally:
        unpin_unless_queued(request)


def unpin_unless_queued(request: KeyedRequest) -> None:
    hold, bound = request.hold, request.bound
    is_queued = hold is not None and pending.has_level(request, hold) and not hold.depth
    if bound is not None and not is_queued:
        pins.unpin(bound)
