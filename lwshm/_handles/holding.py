"""What `hold()` gives, and a task's way into and out of a block."""

from types import TracebackType

from .._memory import layout
from .._protocol import steps, waiting
from .._protocol.operation import Operation
from .._slots import tasks
from .._slots.holds import Hold
from .._system import machine
from . import handle, ownership
from .handle import Handle


class Holding:
    """What `hold()` gives: a `with` or `async with` block over all of some locks, or none."""

    locks: "tuple[Handle, ...]"
    timeout: int
    permit: Hold | None

    def __enter__(self) -> bool:
        return self._enter()

    def _enter(self) -> bool:
        deadline = taken = 0
        try:
            for lock in self.locks:
                if not steps.enter_fast(lock, lock.mode):
                    deadline = deadline or waiting.deadline_after(self.timeout)
                    timeout = waiting.time_left(deadline, self.timeout)
                    if not ownership.acquire_in_full(lock, timeout):
                        raise handle.timed_out(lock, self.timeout)
                taken += 1
                if layout.kind_of(lock.key) == layout.KIND_SEMAPHORE:
                    self._label_permit(lock)
        except BaseException as error:
            exit_blocks(self.locks[:taken], type(error), False)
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
            permit, self.permit = self.permit, None  # in one move, for rival threads
            if permit is not None and permit.block is machine.weak_reference(self):
                permit.block = None
        left = len(self.locks)
        while left:
            lock = self.locks[left - 1]
            if not steps.leave_fast(lock, lock.mode):
                exit_blocks(self.locks[:left], kind, False)
                return
            left -= 1

    def _label_permit(self, lock: Handle) -> None:
        """If the thread ends, and this has been dropped, the permit need not be kept for it."""
        holder = ownership.acting(lock)
        permit = holder.find(lock.key)  # the fast path's is not on the shelf
        if permit is None or not permit.depth or permit.waiter is not None:
            shelf = holder.shelved.get(lock.key, [])[-1:]
            permit = shelf[0] if shelf else None
        if permit is not None:
            self.permit, permit.block = permit, machine.weak_reference(self)

    async def __aenter__(self) -> bool:
        if len(self.locks) == 1 and begin_block_at_once(self.locks[0]):
            return True
        deadline = waiting.deadline_after(self.timeout)
        entries = []
        try:
            for lock in self.locks:
                entry = AsyncAcquire(lock, None, True)
                if not await entry.begin_block(waiting.time_left(deadline, self.timeout)):
                    raise handle.timed_out(lock, self.timeout)
                entries.append(entry)
        except BaseException:
            while entries:
                entries.pop().roll_back()
            raise
        return True

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        exit_blocks(self.locks, kind, True)


machine.seal(Holding, "get a holding from the hold() of a lock or an array")
machine.quicken(Holding)


def begin_block_at_once(lock: Handle) -> bool:
    """A task's fast path. On False, `AsyncAcquire.begin_block` must follow."""
    if not machine.NATIVE:
        return False
    holder = tasks.current_for_a_moment(lock.attrs.scope.open_registry())
    if not steps.enter_as(lock, holder.first, lock.mode):
        return False
    tasks.begin_block(holder, lock.key)
    return True


class AsyncAcquire(Operation):
    """A task's `ownership.acquire`."""

    async def take(self, timeout: int) -> bool:
        lock = as_handle(self.word)
        earlier = ownership.earlier_hold(lock, self.holder)
        if earlier is not None:
            return ownership.reacquire(lock, self.holder, earlier, timeout)
        return ownership.finish_acquire(lock, self.holder, await self.lock(lock.mode, timeout))

    async def begin_block(self, timeout: int) -> bool:
        try:
            taken = await self.take(timeout)
            if taken:
                tasks.begin_block(self.holder, self.word.key)
            return taken
        finally:
            self.finish()

    def roll_back(self) -> None:
        if not self.holder.is_retired():
            tasks.forget_last_block(self.holder, self.word.key)
            ownership.exit_block_as(as_handle(self.word), self.holder, True)
            self.finish()


def as_handle(word: object) -> Handle:
    return word  # type: ignore[return-value]


def exit_async_block(lock: Handle, kind: type[BaseException] | None) -> None:
    if kind is GeneratorExit and lock.attrs.scope.is_closed():
        return  # a stranded task's coroutine is being collected
    registry = lock.attrs.scope.open_registry()
    holder = tasks.end_block(registry, lock.key, kind is GeneratorExit)
    try:
        if not (machine.NATIVE and steps.leave_as(lock, holder.first, lock.mode)):
            holder.is_reusable = False
            ownership.exit_block_as(lock, holder, kind is not None)
    finally:
        tasks.unregister_if_idle(registry, holder)


def exit_blocks(
    locks: "tuple[Handle, ...]", kind: type[BaseException] | None, on_loop: bool
) -> None:
    """Release every one, last first, even if some cannot be."""
    trouble = None
    for lock in reversed(locks):
        try:
            if on_loop:
                exit_async_block(lock, kind)
            else:
                ownership.exit_block(lock, kind is not None)
        except BaseException as error:
            trouble = trouble or error
    if trouble is not None:
        raise trouble
