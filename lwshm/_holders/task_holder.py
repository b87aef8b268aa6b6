"""An asyncio task as a holder. It has a slot only while it holds or awaits something."""

import weakref
from collections.abc import Callable
from typing import Any

from .._memory import layout
from .._slots.slots import Waiter
from .._system import event_loops, machine
from .holder import Holder, copy_app_data
from .thread_holder import ThreadHolder


class Block:
    """One `async with`, from its entry until its end."""

    holder: "TaskHolder | None"  # None if it is entered and ended by hand, as a wrapper does


class TaskHolder(Holder):
    """Making one costs more than a hold, so one that only fast paths have seen serves again."""

    state: "TaskState"

    def __init__(self, thread: ThreadHolder) -> None:
        self.loop_thread = thread
        Holder.__init__(self, self.loop_thread.registry)
        self.blocks: dict[int, list[Block]] = {}  # those that are open, by identity, oldest first
        self.detached_waits = 0  # which stall its holds, and name its slot to say so
        self.can_serve_again = False

    def serve(self, task: Any) -> None:
        self.state = state_of(task)
        self.task = task
        self.loop_thread.add_task(task, self)
        self.state.holders.append(self)
        self.claim_slot()
        self.can_serve_again = machine.NATIVE  # or an interrupt could leave it half put away

    def is_using(self, key: int, identity: int) -> bool:
        self.can_serve_again = False  # the caller may keep it
        return self.holds.find(key) is not None or identity in self.blocks

    def stalls_others(self, waiter: Waiter) -> bool:
        return waiter.stalls == layout.STALLS_THREAD

    def run_repair(self, repair: Callable[[Any], object], lock: object) -> None:
        self.loop_thread.run_repair_for(self, repair, lock)

    def unregister_if_idle(self) -> None:
        if not self.holds.is_idle() or self.task is None:
            return
        if self.blocks or self.detached_waits or self.transactions:
            return
        if self.can_serve_again and self.holds.has_one_tag() and not self.is_retired():
            self.withdraw()
            self.task = None
            self.slots.free(self.waiter)
            self.loop_thread.spare_task_holder = self
        elif not self.retired:
            self.registry.unregister(self)

    def withdraw(self) -> None:
        self.loop_thread.remove_task(self.task)
        if self.task is not None:
            self.state.remove(self)
        if self.blocks:
            self.lose_blocks()

    def lose_blocks(self) -> None:
        """Each is either one whose end has come unmatched, or one whose end may yet come."""
        thread, held = self.loop_thread, set(self.holds.permits)
        for hold in self.holds.all():
            held.add(hold.identity())
        for key in list(self.blocks):
            for _ in self.blocks_by_hand(key):
                if not count_down(thread.unmatched_ends, key) and key in held:
                    thread.lost_blocks[key] = thread.lost_blocks.get(key, 0) + 1

    def retire(self) -> None:
        Holder.retire(self)
        self.blocks.clear()

    def begin_block(self, key: int, block: Block) -> None:
        blocks = self.blocks.get(key)
        if blocks is None:
            self.blocks[key] = [block]
        else:
            blocks.append(block)

    def is_in_block(self, key: int, block: Block) -> bool:
        return block in self.blocks.get(key, ())

    def end_block(self, key: int, block: Block) -> bool:
        """False if that block is not open."""
        blocks = self.blocks.get(key)
        if blocks is None or (blocks[0] is not block and block not in blocks):
            return False
        if len(blocks) == 1:
            del self.blocks[key]
        else:
            blocks.remove(block)
        return True

    def newest_block(self, key: int) -> Block | None:
        blocks = self.blocks.get(key)
        return blocks[-1] if blocks else None

    def blocks_by_hand(self, key: int) -> list[Block]:
        return list(filter(is_by_hand, self.blocks.get(key, ())))


def is_by_hand(block: Block) -> bool:
    return block.holder is None


def count_down(counts: dict[int, int], key: int) -> bool:
    """False if the count is zero already."""
    count = counts.pop(key, 0)
    if count > 1:
        counts[key] = count - 1
    return count > 0


def known(thread: ThreadHolder, task: Any) -> TaskHolder | None:
    return thread.tasks.get(task) if thread.has_tasks else None  # type: ignore[return-value]


def of_task(thread: ThreadHolder, task: Any) -> TaskHolder:
    """Follow its use with `unregister_if_idle`."""
    holder = for_fast_path(thread, task)
    holder.can_serve_again = False
    return holder


def for_fast_path(thread: ThreadHolder, task: Any) -> TaskHolder:
    """The same, for a caller that keeps no reference to it but in a `Block`."""
    holder = known(thread, task)
    if holder is None:
        holder, thread.spare_task_holder = thread.spare_task_holder, None
        if holder is None:
            holder = TaskHolder(thread)
        try:
            holder.serve(task)
        except BaseException:
            thread.registry.unregister(holder)
            raise
    copy_app_data(thread.waiter, holder.waiter)
    return holder


def is_in_the_way(thread: ThreadHolder, key: int, state: int) -> bool:
    """Whether a wait that blocks this thread could end only if one of its tasks ran."""
    permits = 0
    for holder in list(thread.tasks.values()):
        hold = holder.holds.find(key)
        if hold is not None:
            if not hold.depth or layout.kind_of(key) != layout.KIND_SEMAPHORE:
                return True
            permits += 1
        if holder.holds.permits:
            permits += len(holder.holds.permits.get(key, ()))
    return permits > 0 and permits >= layout.lent_of(state)


class TaskState:
    """What a task has across all segments. Called when the task ends, which counts as its death.

    It stays on its task, since adding and removing a callback costs more than a hold.
    """

    def __init__(self, task: Any) -> None:
        self.name = machine.identity(task)
        self.holders: list[Holder] = []  # one for each segment that it is using just now
        self.next_block: Any = None  # weakly; see `async_blocks`
        self.watch = weakref.ref(task, self.forget)

    def __call__(self, task: object) -> None:
        self.forget(None)
        unregister_all(list(self.holders))

    def forget(self, _: object) -> None:
        self.watch = self.next_block = None  # type: ignore[assignment]
        _states.pop(self.name, None)
        self.name = 0

    def remove(self, holder: Holder) -> None:
        if self.holders and self.holders[-1] is holder:
            self.holders.pop()
        elif holder in self.holders:
            self.holders.remove(holder)


_states: dict[int, TaskState] = {}  # by the task's id
_latest: TaskState | None = None  # a block asks twice


def state_of(task: Any) -> TaskState:
    global _latest
    state = _latest
    if state is not None and state.name == machine.identity(task):
        return state
    state = _states.get(machine.identity(task))
    if state is None:
        state = TaskState(task)
        event_loops.call_when_done(task, state)
        _states[state.name] = state
    _latest = state
    return state


def unregister_all(holders: list[Holder]) -> None:
    for holder in holders:
        if not holder.retired:
            holder.registry.unregister(holder)
