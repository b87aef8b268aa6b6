"""Tasks as holders. A task has a slot of its own for as long as it holds or awaits anything."""

import sys
from typing import Any

from . import layout
from .errors import caller_frame
from .holds import Holder
from .waiters import Waiters


def running_task() -> Any:
    asyncio = sys.modules.get("asyncio")  # too dear to import for programs that have no use for it
    try:
        return None if asyncio is None else asyncio.current_task()
    except RuntimeError:
        return None


def cancellation() -> type[BaseException]:
    return sys.modules["asyncio"].CancelledError  # type: ignore[no-any-return]


def current(waiters: Waiters) -> Holder:
    """The running task's holder. Follow its use with `dismiss_if_idle`."""
    task = running_task()
    if task is None:
        raise RuntimeError("this can only be awaited in an asyncio task; use the plain call here")
    thread = waiters.current()
    holder = thread.tasks.get(task)
    if holder is not None:
        return holder
    if thread.tasks and next(iter(thread.tasks)).get_loop() is not task.get_loop():
        dismiss_stranded(waiters, thread)
    holder = Holder(waiters.slots)
    try:
        holder.enrol()
        thread.carry(task, holder)
        holder.ending = Ending(waiters, holder)
        task.add_done_callback(holder.ending)
    except BaseException:
        waiters.dismiss(holder)
        raise
    return holder


class Ending:
    """A task that ends with a lock held is like a thread that does."""

    def __init__(self, waiters: Waiters, holder: Holder) -> None:
        self.waiters = waiters
        self.holder = holder

    def __call__(self, task: object) -> None:
        self.waiters.dismiss(self.holder)


def dismiss_if_idle(waiters: Waiters, holder: Holder) -> None:
    if holder.task is not None and not holder.first.key and not holder.first.others:
        holder.task.remove_done_callback(holder.ending)
        waiters.dismiss(holder)


def dismiss_stranded(waiters: Waiters, thread: Holder) -> None:
    """The tasks of a closed loop will never run again."""
    for task, holder in list(thread.tasks.items()):
        if task.get_loop().is_closed():
            waiters.dismiss(holder)


def acting(thread: Holder, key: int) -> Holder:
    """For whom a plain call acts: the running task, if that has the lock, or else the thread."""
    if not thread.tasks or layout.kind_of(key) == layout.KIND_SEMAPHORE:
        return thread
    holder = thread.tasks.get(running_task())
    return holder if holder is not None and holder.find(key) is not None else thread


def is_in_the_way(thread: Holder, key: int, state: int) -> bool:
    """Whether a wait of this thread's could end only if one of its tasks ran."""
    permits = 0
    for holder in list(thread.tasks.values()):
        hold = holder.find(key)
        if hold is not None:
            if not hold.depth or layout.kind_of(key) != layout.KIND_SEMAPHORE:
                return True
            permits += 1
        permits += len(holder.shelved.get(key, ()))
    return permits > 0 and permits >= layout.lent_of(state)


# An `async with` in a generator can be ended by another task than began it, and one in a dropped
# coroutine by the collector, in any task at all. So a block is known by the frame that it is in.


def begin_block(holder: Holder, key: int) -> None:
    holder.blocks.setdefault(key, []).append(caller_frame()[0])


def end_block(waiters: Waiters, key: int, closing: bool) -> Holder:
    """Whose block is ending. `closing` says that the running task may have no part in it."""
    thread, frame = waiters.known(), caller_frame()[0]
    own = thread.tasks.get(running_task())
    if own is not None and forget_block(own, key, frame):
        return own
    for holder in list(thread.tasks.values()):
        if forget_block(holder, key, frame):
            return holder
    if own is None or closing:
        return waiters.nobody
    forget_last_block(own, key)  # it was begun through a wrapper, such as an AsyncExitStack
    return own


def forget_last_block(holder: Holder, key: int) -> None:
    if key in holder.blocks:
        forget_block(holder, key, holder.blocks[key][-1])


def forget_block(holder: Holder, key: int, frame: object) -> bool:
    frames = holder.blocks.get(key)
    if frames is None or frame not in frames:
        return False
    frames.remove(frame)
    if not frames:
        del holder.blocks[key]
    return True
