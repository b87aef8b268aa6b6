"""Many locks of an array, taken in order by one holder: as a run while they are free."""

from types import TracebackType
from typing import Any

from .._history import sites
from .._holders.holder import Holder
from .._holders.holds import HoldTable
from .._holders.runs import Run
from .._holders.thread_holder import ThreadHolder
from .._memory import layout
from .._protocol import run_steps, steps, waiting
from .._protocol.run_steps import RunEntry
from .._system import machine
from . import handle, ownership
from .async_blocks import as_handle
from .handle import Handle
from .holding import Holding, exit_blocks
from .indices import Indices

FEW = 8  # so many fit in a slot, and need no run
MOST_RUNS = 8  # of one holder. Each takes a page, and is searched for every other lock
RUNS_WASTE = 4096  # tags at most, in their last pages. So nearer the limit there are no runs


class Batch(RunEntry):
    """Its user calls `next_lock`, takes that lock by the full path, and adds it to `singles`."""

    holder: Holder
    mode: int
    given: dict[str, Any] | None  # for its handles
    indices: Indices
    run: Run | None  # that is being added to
    runs: list[Run] | None
    singles: list[Handle]  # held, and in no run
    owner: object

    def begin(self, holder: Holder, mode: int, indices: Indices) -> None:
        self.holder, self.mode, self.indices, self.positions = holder, mode, indices, indices.items
        self.given = self.run = self.runs = self.owner = None
        self.singles = []
        self.at = self.end = 0

    def aim(self, first_lock: Handle, shift: int, end: int) -> None:
        """The indices up to `end`, plus the shift, are positions in the array of this lock."""
        self.word, self.shift, self.end, self.run = first_lock, shift, end, None
        self.stride = handle.source_of(first_lock).stride
        holds = self.holder.holds
        if end - self.at > FEW and has_room_for_run(holds, self.indices.count - self.at):
            run = Run(end - self.at)
            run.key, run.mode, run.scope = first_lock.key, self.mode, first_lock.attrs.scope
            run.batch, run.first_lock, slots = self, first_lock, self.holder.slots
            run.site = sites.capture(slots.history, slots.liveness.clock_offset)
            self.runs = [*(self.runs or ()), run]
            self.run = run
            holds.begin_run(run)

    def next_lock(self) -> Handle | None:
        """Take what is free, and give the first lock that is not. None at the end."""
        holds, run = self.holder.holds, self.run
        while self.at < self.end:
            if run is not None:
                # A word does not show who reads it, or who is just about to enter.
                self.enter_free(holds, run, holds.count() != run.count + len(self.singles))
                if self.at == self.end:
                    break
                is_full = run.count == len(run.first_tags) * layout.TAGS_PER_PAGE
                if is_full and holds.space.can_lend_page():
                    run.first_tags.append(holds.space.lend_page(run.pages, run.site))
                    self.word.attrs.scope.open_registry()  # other threads may have run
                    continue
            offset = (self.positions[self.at] + self.shift) * self.stride
            lock = self.lock_at(as_handle(self.word), offset)
            self.at += 1
            if run is not None or not (machine.NATIVE and steps.enter_as(lock, holds, self.mode)):
                return lock
            self.singles.append(lock)
        return None

    def lock_at(self, first_lock: Handle, offset: int) -> Handle:
        lock = first_lock._copy(None, self.given, None, offset)
        lock.mode = self.mode
        return lock

    def end_runs(self) -> None:
        """Release their members. Those that need the full path are added to `singles`."""
        holds = self.holder.holds
        while self.runs:
            run = self.runs[-1]
            first_lock = as_handle(run.first_lock)
            run_steps.leave_free(first_lock, holds, run)
            if run.count:
                holds.give_hold(run, run.count - 1)
                self.singles.append(self.lock_at(first_lock, run.offset_of(run.count - 1)))
                run.count -= 1
                continue
            run.has_ended, run.batch, self.run = True, None, None
            del self.runs[-1]
            holds.drop_if_done(run)


class BatchHolding(Holding):
    """What `hold()` gives for more than a few locks. It makes their handles only if it must."""

    first_lock: Handle
    indices: Indices

    def __enter__(self) -> bool:
        thread = self.first_lock.attrs.scope.open_registry().current()
        if not (is_alone(thread) and has_room_for_run(thread.holds, self.indices.count)):
            self._all_locks()
            return self._enter() and machine.entered(self)
        batch = new_batch(thread, self.first_lock.mode, self.indices)
        batch.owner, batch.given = self, options_for_batch(self.first_lock)
        try:
            self._take(batch)
        except BaseException:
            end_batch(batch, True)
            raise
        return machine.entered(self)

    def _take(self, batch: Batch) -> None:
        deadline = waiting.deadline_after(self.timeout)
        batch.aim(self.first_lock, 0, self.indices.count)
        while (lock := batch.next_lock()) is not None:
            if not ownership.acquire(lock, waiting.time_left(deadline, self.timeout)):
                raise handle.timed_out(lock, self.timeout)
            batch.singles.append(lock)
            if batch.holder.is_retired():
                raise handle.not_owner(lock)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
        /,
    ) -> None:
        batch = self._open_batch()
        if batch is not None:
            end_batch(batch, kind is not None)
        else:
            self._all_locks()
            self._exit(kind)

    def _open_batch(self) -> Batch | None:
        """The calling thread's newest. Any number of threads may be in this one object."""
        scope = self.first_lock.attrs.scope
        if scope.is_closed():
            return None
        for run in reversed(scope.open_registry().known().holds.runs):
            batch: Batch | None = run.batch
            if batch is not None and batch.owner is self:
                return batch
        return None

    def _all_locks(self) -> "tuple[Handle, ...]":
        if not self.locks:
            self.locks = locks_at(self.first_lock, self.indices)
        return self.locks


machine.quicken(BatchHolding)


def new_batch(holder: Holder, mode: int, indices: Indices) -> Batch:
    batch = machine.blank(Batch)
    batch.begin(holder, mode, indices)
    return batch


def batch_holding(first_lock: Handle, indices: Indices, timeout: int) -> Holding:
    holding = machine.blank(BatchHolding)
    holding.first_lock, holding.indices = first_lock, indices
    holding.locks, holding.timeout, holding.permit = (), timeout, None
    return holding


def is_alone(thread: ThreadHolder) -> bool:
    """Otherwise a call on one of the locks may be meant for another holder than the thread."""
    return not thread.has_tasks and not thread.taking and thread.deputy is None


def has_room_for_run(holds: HoldTable, count: int) -> bool:
    is_within_limit = holds.count() + count + RUNS_WASTE <= layout.MAX_HOLDS
    return machine.NATIVE and len(holds.runs) < MOST_RUNS and is_within_limit


def locks_at(first_lock: Handle, indices: Indices) -> "tuple[Handle, ...]":
    given = options_for_batch(first_lock) if indices.count > FEW else None
    stride, locks = handle.source_of(first_lock).stride, []
    for at in range(indices.count):
        locks.append(first_lock._copy(None, given, None, indices.items[at] * stride))
    return tuple(locks)


def options_for_batch(first_lock: Handle) -> dict[str, Any] | None:
    return {ownership.WARNED_OF: 0} if handle.repair_of(first_lock) is None else None


def end_batch(batch: Batch, failed: bool) -> None:
    if not batch.holder.is_retired():
        batch.end_runs()
    exit_blocks(tuple(batch.singles), failed)
