"""What `hold()` gives."""

from types import TracebackType
from typing import TYPE_CHECKING

from .._holders.holds import Hold
from .._memory import layout
from .._protocol import steps, waiting
from .._system import machine
from . import async_blocks, handle, ownership
from .async_blocks import BlockEndLookUp, BlockEntry
from .handle import Handle


class Holding:
    """What `hold()` gives: a `with` or `async with` block over all of some locks, or none."""

    locks: "tuple[Handle, ...]"
    timeout: int
    permit: Hold | None

    def __enter__(self) -> bool:
        return self._enter() and machine.entered(self)

    def _enter(self) -> bool:
        deadline = taken = 0
        try:
            for lock in self.locks:
                if not steps.enter_fast(lock, lock.mode):
                    deadline = deadline or waiting.deadline_after(self.timeout)
                    timeout = waiting.time_left(deadline, self.timeout)
                    if not ownership.acquire_for(lock, ownership.holder_for(lock), timeout):
                        raise handle.timed_out(lock, self.timeout)
                taken += 1
                if layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
                    self._label_permit(lock)
        except BaseException:
            exit_blocks(self.locks[:taken], True)
            raise
        return True

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        self._exit(kind)

    def _exit(self, kind: type[BaseException] | None) -> None:
        if self.permit is not None:
            permit, self.permit = self.permit, None  # of two threads, one gets it
            if permit is not None and permit.holding is machine.weak_reference(self):
                permit.holding = None
        left = len(self.locks)
        while left:
            lock = self.locks[left - 1]
            if not steps.leave_fast(lock, lock.mode):
                exit_blocks(self.locks[:left], kind is not None)
                return
            left -= 1

    def _label_permit(self, lock: Handle) -> None:
        """If the thread ends, and this has been dropped, the permit need not be kept for it."""
        holds = ownership.known_holder_for(lock).holds
        permit = holds.find(lock.key)  # the fast path's is not in the pool
        if permit is None or not permit.depth or permit.waiter is not None:
            newest = holds.permits.get(lock.key, [])[-1:]
            permit = newest[0] if newest else None
        if permit is not None:
            self.permit, permit.holding = permit, machine.weak_reference(self)

    def _all_locks(self) -> "tuple[Handle, ...]":
        return self.locks

    async def __aenter__(self) -> bool:
        if not self._all_locks():
            return True
        first, is_only = async_blocks.as_handle(self.locks[0]), len(self.locks) == 1
        holder = async_blocks.running_holder(first)
        block = async_blocks.new_block(holder, self, first if is_only else None)
        if is_only and async_blocks.begin_at_once(first, holder, block):
            return True
        return await BlockEntry(holder, block).take_all(self.locks, self.timeout)

    if TYPE_CHECKING:

        async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None: ...

    else:
        __aexit__ = BlockEndLookUp()


machine.seal(Holding, "get a holding from the hold() of a lock or an array")
machine.quicken(Holding)


def exit_blocks(locks: "tuple[Handle, ...]", failed: bool) -> None:
    """Release every one, last first, even if some cannot be."""
    trouble = None
    for lock in reversed(locks):
        try:
            ownership.exit_block(lock, failed)
        except BaseException as error:
            trouble = trouble or error
    if trouble is not None:
        raise trouble
