"""`async with`: a task's way into a block, and finding whose block it is that ends.

The task that ends a block need not be the one that began it: any task can close a generator, and
the collector can close a coroutine. But `async with` and AsyncExitStack both look `__aexit__` up
first, in the task that is about to enter. So each look-up gives a new `BlockEnd`, and the entry
that follows ties that to its holder.

A wrapper that calls `__aenter__` and `__aexit__` by hand looks the second up only at the end.
`leaving_by_hand` then has to work out which block is meant.
"""

from typing import Any

from .._holders import task_holder
from .._holders.holder import Holder
from .._holders.task_holder import Block, TaskHolder
from .._holders.thread_holder import ThreadHolder
from .._protocol import steps, waiting
from .._protocol.operation import Operation
from .._system import event_loops, machine
from .._words.word import identity_of
from ..errors import NotOwnerError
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
    entered: int  # the id of the one whose entry it was tied to
    only_lock: Handle | None  # of that one, if it has no more
    awaits_entry: bool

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
        self.awaits_entry = False
        if self.entered != machine.identity(owner):
            self.holder = None  # it was looked up after an entry by hand, and not for the next
        try:
            if self.holder is not None and self.only_lock is not None:
                end_one(self.only_lock, self, arguments[0])
            elif isinstance(owner, Handle):
                end_one(owner, self, arguments[0])
            else:
                end_all(locks_of(owner, self), self, arguments[0])
        finally:
            self.holder = None  # whoever keeps it and calls it again, calls it by hand


machine.seal(BlockEnd, "get a block's end from a lock, as its __aexit__")


def look_up_end(owner: object) -> BlockEnd:
    end = machine.blank(BlockEnd)
    end.owner, end.holder, end.entered, end.awaits_entry = owner, None, 0, True
    end.only_lock = None
    task = event_loops.running_task()
    if task is not None:  # weakly, so that a mere `hasattr` is tied to no entry
        task_holder.state_of(task).next_block = machine.weak_reference(end)
    return end


def new_block(holder: TaskHolder, owner: object, only_lock: Handle | None) -> Block:
    """For an entry that is beginning."""
    end: BlockEnd | None = None if holder.state.next_block is None else holder.state.next_block()
    if end is not None and end.awaits_entry and (end.owner is owner or end.owner is None):
        end.holder, end.entered, end.awaits_entry = holder, machine.identity(owner), False
        end.only_lock = only_lock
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
                self.holder.begin_block(identity_of(as_handle(lock)), self.block)
        except BaseException:
            self.roll_back()
            raise
        return True

    def roll_back(self) -> None:
        """Safe to repeat."""
        self.block.holder = None
        if not self.holder.is_retired():
            while self.taken:
                lock = as_handle(self.taken.pop())
                self.holder.end_block(identity_of(lock), self.block)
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


def locks_of(owner: Any, block: Block) -> "tuple[Handle, ...]":
    try:
        return owner._all_locks()  # type: ignore[no-any-return]
    except BaseException:  # an interrupt, and the block will not end again
        end_all(owner._all_locks(), block, BaseException)
        raise


def end_all(locks: "tuple[Handle, ...]", block: Block, kind: object) -> None:
    """Release every one, last first, even if some cannot be."""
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
    thread, holder = lock.attrs.scope.open_registry().known(), block.holder
    identity = identity_of(lock)
    if holder is not None and len(thread.tasks) > 1 and is_shared(thread, identity, block, kind):
        holder = block.holder = None
    if holder is None:
        leaving = leaving_by_hand(thread, identity, kind is GeneratorExit)
        for each in leaving or ():
            leave(lock, each, kind)
        if leaving is None:
            end_unheld(lock, kind)
    elif holder.loop_thread is thread and holder.end_block(identity, block):
        leave(lock, holder, kind)
    else:
        end_unheld(lock, kind)


def leave(lock: Handle, holder: TaskHolder, kind: object) -> None:
    try:
        if not lock._leave_at_once(holder):
            holder.can_serve_again = False
            ownership.exit_block_as(lock, holder, kind is not None)
    finally:
        holder.unregister_if_idle()


def end_unheld(lock: Handle, kind: object) -> None:
    if not lock.attrs.scope.open_registry().inherited.leave(identity_of(lock)) and kind is None:
        raise NotOwnerError(
            f"this task does not hold {handle.title(lock)}. A hold ends with the task that entered "
            "the block, such as one that wait_for or gather has made. For a time limit use "
            "hold(timeout), and for a block that outlives its task, hold(detached=True)"
        )


def is_shared(thread: ThreadHolder, key: int, block: Block, kind: object) -> bool:
    """Whether a wrapper seems to have kept this one `__aexit__` for all the tasks that use it."""
    holder = block.holder
    if kind is GeneratorExit or holder is None or not holder.is_in_block(key, block):
        return False
    running = task_holder.known(thread, event_loops.running_task())
    return running is not None and running is not holder and bool(running.blocks_by_hand(key))


def leaving_by_hand(thread: ThreadHolder, key: int, is_closing: bool) -> list[TaskHolder] | None:
    """Those whose blocks are now over, struck from their lists. None if this one's hold has gone.

    It is the running task's block, if that has one. If several others' could be meant, all keep
    their holds until as many ends have come as there are blocks.
    """
    running = task_holder.known(thread, event_loops.running_task())
    newest = None if running is None else running.newest_block(key)
    # A generator can outlive the task that entered its block, and must release nobody else's hold.
    if (is_closing or newest is None) and task_holder.count_down(thread.lost_blocks, key):
        return None
    leaving = []
    if running is not None and running.blocks_by_hand(key):
        leaving.append(end_newest_by_hand(running, key))
    else:
        others = holders_by_hand(thread, key)
        if len(set(others)) == 1 and key not in thread.unmatched_ends:
            return None if is_done(others[0]) else [end_newest_by_hand(others[0], key)]
        if not others:
            if running is None or newest is None or is_closing:
                return None
            running.end_block(key, newest)
            return [running]
        thread.unmatched_ends[key] = thread.unmatched_ends.get(key, 0) + 1
    if key in thread.unmatched_ends:
        others = holders_by_hand(thread, key)
        if thread.unmatched_ends[key] >= len(others):
            del thread.unmatched_ends[key]
            leaving += [end_newest_by_hand(each, key) for each in others]
    return leaving


def end_newest_by_hand(holder: TaskHolder, key: int) -> TaskHolder:
    holder.can_serve_again = False
    holder.end_block(key, holder.blocks_by_hand(key)[-1])
    return holder


def is_done(holder: Holder) -> bool:
    return holder.task is None or bool(holder.task.done())


def holders_by_hand(thread: ThreadHolder, key: int) -> list[TaskHolder]:
    """Each as often as it has such a block open."""
    found = []
    for each in list(thread.tasks.values()):
        if isinstance(each, TaskHolder):
            holder: TaskHolder = each
            found += [holder] * len(holder.blocks_by_hand(key))
    return found
