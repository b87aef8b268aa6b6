"""Tasks as holders. A task has a slot of its own for as long as it holds or awaits anything."""

import sys
from typing import Any

from .._memory import layout
from .._system import machine
from .._system.frames import CO_ASYNC_GENERATOR, caller_frame
from .holds import Holder
from .registry import Registry


def running_task() -> Any:
    asyncio = sys.modules.get("asyncio")  # too dear to import for programs that have no use for it
    try:
        return None if asyncio is None else asyncio.current_task()
    except RuntimeError:
        return None


def cancellation() -> type[BaseException]:
    return sys.modules["asyncio"].CancelledError  # type: ignore[no-any-return]


def awaiting_task() -> Any:
    task = running_task()
    if task is None:
        raise RuntimeError("this can only be awaited in an asyncio task; use the plain call here")
    return task


def current(registry: Registry) -> Holder:
    """The running task's holder. Follow its use with `unregister_if_idle`."""
    task = awaiting_task()
    thread = registry.current()
    holder = thread.tasks.get(task)
    if holder is None:
        holder = register(registry, thread, task)
    share_app_data(thread, holder)
    return holder


def share_app_data(thread: Holder, holder: Holder) -> None:
    if thread.waiter.id:
        app_data = machine.load64(thread.waiter.address + layout.SLOT_APP_DATA)
        machine.store64(holder.waiter.address + layout.SLOT_APP_DATA, app_data)


def register(registry: Registry, thread: Holder, task: Any) -> Holder:
    if thread.tasks and follows_another_loop(thread, task):
        registry.reap_stranded(thread)
    holder = registry.new_holder()
    try:
        holder.claim_slot()
        thread.add_task(task, holder)
        holder.ending = TaskExitHook(registry, holder)
        task.add_done_callback(holder.ending)
    except BaseException:
        registry.unregister(holder)
        raise
    return holder


def follows_another_loop(thread: Holder, task: Any) -> bool:
    try:
        return next(reversed(thread.tasks)).get_loop() is not task.get_loop()
    except (RuntimeError, StopIteration):  # the doorbell's helper is removing some
        return True


class TaskExitHook:
    """A task that ends with a lock held is like a thread that does."""

    def __init__(self, registry: Registry, holder: Holder) -> None:
        self.registry = registry
        self.holder = holder

    def __call__(self, task: object) -> None:
        self.registry.unregister(self.holder)


def unregister_if_idle(registry: Registry, holder: Holder) -> None:
    if holder.task is not None and holder.is_idle() and not holder.blocks:
        holder.task.remove_done_callback(holder.ending)
        registry.unregister(holder)


def acting(thread: Holder, key: int) -> Holder:
    """For whom a plain call acts: the running task, if it has the lock or is in a block over it."""
    if not thread.tasks or layout.kind_of(key) == layout.KIND_SEMAPHORE:
        return thread
    holder = thread.tasks.get(running_task())
    if holder is None or (holder.find(key) is None and key not in holder.blocks):
        return thread
    return holder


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
# One that is begun and ended through a wrapper, such as an AsyncExitStack, has two such frames. It
# is known by the generator that uses the wrapper, and if there is none, it is the running task's.

WRAPPERS = frozenset(("__aenter__", "__aexit__", "enter_async_context", "aclose"))


def calling_frames() -> tuple[Any, Any]:
    """The caller's frame, and that of the generator which it is or which it is a wrapper in."""
    user = frame = caller_frame()[0]
    while user is not None and user.f_code.co_name in WRAPPERS:
        user = user.f_back
    return frame, user if user is not None and user.f_code.co_flags & CO_ASYNC_GENERATOR else None


def begin_block(holder: Holder, key: int) -> None:
    frame, generator = calling_frames()
    holder.blocks.setdefault(key, []).append((frame, None if generator is frame else generator))


def end_block(registry: Registry, key: int, closing: bool) -> Holder:
    """Whose block is ending. `closing` says that the running task may have no part in it."""
    thread = registry.known()
    frame, generator = calling_frames()
    own = thread.tasks.get(running_task())
    if own is not None and forget_block(own, key, frame, False):
        return own
    for known_by in (frame, None if generator is frame else generator):
        for holder in list(thread.tasks.values()) if known_by is not None else ():
            if forget_block(holder, key, known_by, known_by is not frame):
                return holder
    # A generator can outlive the task that held its lock, and must not release this one's.
    if own is None or closing or generator is frame:
        return registry.nobody
    forget_last_block(own, key)
    return own


def forget_last_block(holder: Holder, key: int) -> None:
    if key in holder.blocks:
        forget_at(holder, key, len(holder.blocks[key]) - 1)


def forget_block(holder: Holder, key: int, frame: object, wrapped: bool) -> bool:
    blocks: Any = holder.blocks.get(key, ())
    for position in range(len(blocks)):
        if blocks[position][wrapped] is frame:
            forget_at(holder, key, position)
            return True
    return False


def forget_at(holder: Holder, key: int, position: int) -> None:
    del holder.blocks[key][position]
    if not holder.blocks[key]:
        del holder.blocks[key]
