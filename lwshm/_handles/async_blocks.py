"""`async with`: a task's way into a block, and finding whose block it is that ends.

The task that ends a block need not be the one that began it: any task can close a generator, and
the collector can close a coroutine. But `async with` and AsyncExitStack both look `__aexit__` up
first, in the task that is about to enter. So each look-up gives a new `BlockEnd`, and the entry
that follows ties that to its holder.

A wrapper that calls `__aenter__` and `__aexit__` by hand looks the second up only at the end.
`end_by_hand` then has to work out which block is meant.
"""

from typing import Any

from .._holders import task_holder
from .._holders.holder import Holder
from .._holders.task_holder import Block, TaskHolder, TaskState
from .._holders.thread_holder import ThreadHolder
from .._protocol import steps, waiting
from .._protocol.operation import Operation
from .._system import event_loops, machine
from . import handle, ownership
from .handle import Handle


class Finished:
    """A coroutine that has nothing left to do, and so can be awaited any number of times."""

    def __await__(self) -> "Finished":
        return self

    def __next__(self) -> None:
        raise StopIteration

    def send(self, value: object) -> None:
        raise StopIteration

    def throw(self, error: BaseException, *_: object) -> None:
        raise error

    def close(self) -> None:
        pass


FINISHED = Finished()


class BlockEndLookUp:
    """The descriptor that stands for `__aexit__`."""

    def __get__(self, owner: object, kind: object) -> "BlockEnd":
        return look_up_end(owner)


class BlockEnd(Block):
    owner: Any  # the lock or the `Holding`; None if it was looked up on the class
    state: TaskState | None  # of the task that looked it up, until that enters

    def __call__(self, *arguments: Any) -> "Finished":
        """A release never waits, so it is over before the `await`."""
        self.finish(arguments)
        return FINISHED

    def finish(self, arguments: tuple[Any, ...]) -> None:
        owner = self.owner
        if owner is None and arguments:
            owner, arguments = arguments[0], arguments[1:]
        if not arguments:
            raise TypeError("__aexit__ takes an exception's type, value and traceback")
        self.stop_waiting_for_entry()
        try:
            if isinstance(owner, Handle):
                end_one(owner, self, arguments[0])
            else:
                end_all(owner._all_locks(), self, arguments[0])
        finally:
            self.holder = None  # whoever keeps it and calls it again, calls it by hand

    def stop_waiting_for_entry(self) -> None:
        if self.state is not None and self.state.next_block is self:
            self.state.next_block = None
        self.state = None


machine.seal(BlockEnd, "get a block's end from a lock, as its __aexit__")


def look_up_end(owner: object) -> BlockEnd:
    end = machine.blank(BlockEnd)
    end.owner, end.holder, end.state = owner, None, None
    task = event_loops.running_task()
    if task is not None:
        end.state = task_holder.state_of(task)
        end.state.next_block = end
    return end


def new_block(holder: TaskHolder, owner: object) -> Block:
    """For an entry that is beginning."""
    end: BlockEnd | None = holder.state.next_block
    if end is not None and (end.owner is owner or end.owner is None):
        end.stop_waiting_for_entry()
        end.holder = holder
        return end
    block = Block()
    block.holder = None
    return block


def running_holder(lock: Handle) -> TaskHolder:
    task = event_loops.awaiting_task()
    return task_holder.for_fast_path(lock.attrs.scope.open_registry().current(), task)


def begin_at_once(lock: Handle, holder: TaskHolder, block: Block) -> bool:
    """A task's fast path. On False, a `BlockEntry` must follow."""
    if not (machine.NATIVE and steps.enter_as(lock, holder.holds, lock.mode)):
        return False
    holder.begin_block(lock.key, block)
    return True


class BlockEntry:
    """A task's way into a block, when the fast path will not do."""

    def __init__(self, holder: TaskHolder, block: Block) -> None:
        self.holder, self.block = holder, block
        self.holder.can_serve_again = False
        self.taken: list[Handle] = []

    async def take_all(self, locks: "tuple[Handle, ...]", timeout: int) -> bool:
        """Or none."""
        deadline = waiting.deadline_after(timeout)
        try:
            for lock in locks:
                left = waiting.time_left(deadline, timeout)
                if not await AsyncAcquire(lock, self.holder, True).take(left):
                    raise handle.timed_out(lock, timeout)
                self.taken.append(lock)
                self.holder.begin_block(as_handle(lock).key, self.block)
        except BaseException:
            self.roll_back()
            raise
        return True

    def roll_back(self) -> None:
        self.block.holder = None
        if not self.holder.is_retired():
            for lock in reversed(self.taken):
                self.holder.end_block(lock.key, self.block)
                ownership.release_if_held(lock, self.holder, True)
            self.holder.unregister_if_idle()


class AsyncAcquire(Operation):
    """`ownership.acquire_for`, for a wait on an event loop."""

    async def take(self, timeout: int) -> bool:
        lock = as_handle(self.word)
        earlier = ownership.earlier_hold(lock, self.holder)
        if earlier is not None:
            return ownership.nest(lock, self.holder, earlier, timeout)
        return ownership.accept(lock, self.holder, await self.lock(lock.mode, timeout))


def as_handle(word: object) -> Handle:
    return word  # type: ignore[return-value]


def end_all(locks: "tuple[Handle, ...]", block: Block, kind: object) -> None:
    """Release every one, last first, even if some cannot be."""
    if len(locks) == 1:
        end_one(locks[0], block, kind)
        return
    trouble = None
    for lock in reversed(locks):
        try:
            end_one(lock, block, kind)
        except BaseException as error:
            trouble = trouble or error
    if trouble is not None:
        raise trouble


def end_one(lock: Handle, block: Block, kind: object) -> None:
    if kind is GeneratorExit and lock.attrs.scope.is_closed():
        return  # a stranded task's coroutine is being collected
    registry = lock.attrs.scope.open_registry()
    holder = holder_that_leaves(registry.known(), lock.key, block, kind is GeneratorExit)
    if holder is None:
        ownership.exit_unheld(lock, kind is not None)
        return
    try:
        if not (machine.NATIVE and steps.leave_as(lock, holder.holds, lock.mode)):
            holder.can_serve_again = False
            ownership.exit_block_as(lock, holder, kind is not None)
    finally:
        holder.unregister_if_idle()


def holder_that_leaves(
    thread: ThreadHolder, key: int, block: Block, is_closing: bool
) -> TaskHolder | None:
    """Strikes the block from its holder's list. None if its hold has ended, or is not ours."""
    holder = block.holder
    if holder is not None and len(thread.tasks) > 1 and not is_closing:
        running = task_holder.known(thread, event_loops.running_task())
        if running is not None and running is not holder and running.block_by_hand(key) is not None:
            holder = block.holder = None  # a wrapper has kept one `__aexit__` for all its users
    if holder is None:
        return end_by_hand(thread, key, is_closing)
    return holder if holder.loop_thread is thread and holder.end_block(key, block) else None


def end_by_hand(thread: ThreadHolder, key: int, is_closing: bool) -> TaskHolder | None:
    """It is the running task's block, if that has one; or else the only one that it can be.

    A generator can outlive the task that entered its block. `thread.lost_blocks` counts those, so
    that their ends release nobody else's hold.
    """
    holder = task_holder.known(thread, event_loops.running_task())
    is_own = holder is not None and holder.newest_block(key) is not None
    if key in thread.lost_blocks and (is_closing or not is_own):
        thread.lost_blocks[key] -= 1
        if not thread.lost_blocks[key]:
            del thread.lost_blocks[key]
        return None
    if holder is None or holder.block_by_hand(key) is None:
        others = holders_by_hand(thread, key)
        if len(others) == 1 and not is_done(others[0]):
            holder = others[0]
        elif others or is_closing:
            return None
    block = None if holder is None else holder.block_by_hand(key) or holder.newest_block(key)
    if holder is None or block is None:
        return None
    holder.end_block(key, block)
    return holder


def is_done(holder: Holder) -> bool:
    return holder.task is None or bool(holder.task.done())


def holders_by_hand(thread: ThreadHolder, key: int) -> list[TaskHolder]:
    found = []
    for each in list(thread.tasks.values()):
        if isinstance(each, TaskHolder):
            holder: TaskHolder = each
            if holder.block_by_hand(key) is not None:
                found.append(holder)
    return found
