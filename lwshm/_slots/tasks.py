"""Tasks as holders. A task has a slot of its own for as long as it holds or awaits anything."""

import sys
import weakref
from typing import Any

from .._memory import layout
from .._system import machine
from .._system.frames import CO_ASYNC_GENERATOR
from .holds import Holder
from .registry import Registry


def running_task() -> Any:
    task = machine.known_task()
    if task is not None:
        return task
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
    holder = current_for_a_moment(registry)
    holder.is_reusable = False
    return holder


def current_for_a_moment(registry: Registry) -> Holder:
    """For a caller that keeps no reference to it, so that it can serve another task later."""
    task = awaiting_task()
    thread = registry.current()
    holder = thread.tasks.get(task) if thread.tasks else None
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
    holder, thread.spare = thread.spare, None  # in one move, for finalizers
    if holder is None:
        holder = registry.new_holder()
    try:
        holder.claim_slot()
        holder.is_reusable = machine.NATIVE  # or an interrupt could leave it half put away
        thread.add_task(task, holder)
        holder.ending = exit_hook_of(task).holders
        holder.ending[holder] = None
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
    """A task that ends with a lock held is like a thread that does.

    It stays on its task, since adding and removing a callback costs more than a hold.
    """

    def __init__(self, task: Any) -> None:
        self.name = machine.identity(task)
        self.holders: dict[Holder, None] = {}  # one for each segment that it is using just now
        self.watch = weakref.ref(task, self.forget)

    def __call__(self, task: object) -> None:
        self.forget(None)
        unregister_all(list(self.holders))

    def forget(self, _: object) -> None:
        self.watch = None  # type: ignore[assignment]
        _exit_hooks.pop(self.name, None)


_exit_hooks: dict[int, TaskExitHook] = {}  # by the task's id


def exit_hook_of(task: Any) -> TaskExitHook:
    hook = _exit_hooks.get(machine.identity(task))
    if hook is None:
        hook = TaskExitHook(task)
        # In an empty context, or it would keep the task's variables as they are now.
        task.add_done_callback(hook, context=sys.modules["contextvars"].Context())
        _exit_hooks[hook.name] = hook
    return hook


def unregister_all(holders: list[Holder]) -> None:
    for holder in holders:
        if holder.registry is not None:
            registry_of(holder).unregister(holder)


def registry_of(holder: Holder) -> Registry:
    return holder.registry  # type: ignore[no-any-return]


def unregister_if_idle(registry: Registry, holder: Holder) -> None:
    if (
        holder.task is None
        or not holder.is_idle()
        or holder.sole_frame is not None
        or holder.blocks
    ):
        return
    thread = holder.loop_thread
    if holder.is_reusable and holder.positions == 1 and thread is not None:
        holder.leave_task()
        registry.slots.free(holder.waiter)
        if thread.spare is None and not thread.retired:
            thread.spare = holder
    else:
        registry.unregister(holder)


def acting(thread: Holder, key: int) -> Holder:
    """For whom a plain call acts: the running task, if it has the lock or is in a block over it."""
    if not thread.tasks or layout.kind_of(key) == layout.KIND_SEMAPHORE:
        return thread
    holder = thread.tasks.get(running_task())
    if holder is None or (holder.find(key) is None and key not in holder.open_blocks()):
        return thread
    holder.is_reusable = False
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
    user = frame = machine.calling_frame()
    while user is not None and is_wrapper(user):
        user = user.f_back
    return frame, user if user is not None and user.f_code.co_flags & CO_ASYNC_GENERATOR else None


def is_wrapper(frame: Any) -> bool:
    return frame.f_code.co_name in WRAPPERS


def begin_block(holder: Holder, key: int) -> None:
    frame = machine.calling_frame()
    generator = None if frame is None or not is_wrapper(frame) else calling_frames()[1]
    if generator is None and frame is not None and holder.sole_frame is None and not holder.blocks:
        holder.sole_key, holder.sole_frame = key, frame
    else:
        holder.open_blocks().setdefault(key, []).append((frame, generator))
    if holder.loop_thread is not None:
        holder.loop_thread.latest = holder


def end_block(registry: Registry, key: int, closing: bool) -> Holder:
    """Whose block is ending. `closing` says that the running task may have no part in it."""
    thread = registry.known()
    holder = thread.latest  # which spares most blocks the question of which task is running
    if holder is not None and is_sole_block(holder, key):
        holder.sole_frame = None
        return holder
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


def is_sole_block(holder: Holder, key: int) -> bool:
    frame = machine.calling_frame()
    return frame is not None and holder.sole_frame is frame and holder.sole_key == key


def forget_last_block(holder: Holder, key: int) -> None:
    if key in holder.open_blocks():
        forget_at(holder, key, len(holder.blocks[key]) - 1)


def forget_block(holder: Holder, key: int, frame: object, wrapped: bool) -> bool:
    blocks: Any = holder.open_blocks().get(key)
    for position in range(0 if blocks is None else len(blocks)):
        block = blocks[position]
        if block[wrapped] is frame:
            forget_at(holder, key, position)
            return True
    return False


def forget_at(holder: Holder, key: int, position: int) -> None:
    blocks = holder.blocks[key]
    if len(blocks) == 1:
        del holder.blocks[key]
    else:
        del blocks[position]
