"""The paper's custom event, for asyncio: all the waiting tasks of a thread share one semaphore.

Each names the doorbell's slot in its own. A helper thread sleeps there, and after a post has the
loop wake the tasks whose slots have been rung. Only the loop reads those flags, since on any other
thread the slot might have gone to a new sleeper meanwhile. The helper never looks at a lock.
"""

from typing import Any

from .._holders.holder import Holder
from .._holders.registry import Registry
from .._holders.thread_holder import ThreadHolder
from .._memory import layout
from .._slots.slots import Waiter
from .._system import event_loops, machine, threads
from ..errors import LwshmError
from . import waiting

# Starting a thread costs about 0.1 ms, so the helper stays for a while after the last wait. It also
# looks this often for loops that were closed on their waiting tasks.
LINGER = 500_000_000
# An audit walks the whole queue. Tasks of one loop die together, so the first in a row keeps watch
# for the rest, whose sleeps grow with the row: among them they audit 50 times a second at most.
SLICE_PER_SLEEPER = 20_000_000
# Where no thread can be started, as during CPython 3.12's exit, the loop looks this often instead.
POLL_SECONDS = 0.001


class Doorbell:
    def __init__(self, registry: Registry, thread: ThreadHolder) -> None:
        self.registry = registry
        self.thread = thread
        self.waiter = Waiter()
        # By loop and key, oldest first.
        self.rows: dict[tuple[Any, int], dict[Sleeper, None]] = {}
        self.called: set[Any] = set()  # loops that have yet to answer
        self.stopped = False  # for good
        # Were the process to leave the segment first, the slot could go to another sleeper.
        self.presence = self.registry.slots.liveness.presence
        self.has_helper = False
        self.is_served = False  # whoever sets this first will give the slot back
        self.polled: set[Any] = set()  # loops that look for themselves
        try:
            self.registry.slots.claim(self.waiter, self.registry)
        except BaseException:
            self.free_slot()
            raise
        try:
            self.has_helper = threads.start_helper(self.serve)
        except BaseException:  # an interrupt, before or after the start
            self.stopped = True
            self.free_slot_unless_served()
            raise

    def serve(self) -> None:
        was_served, self.is_served = self.is_served, True
        if was_served:
            return
        until = waiting.deadline_after(LINGER)
        try:
            while not self.stopped:
                machine.event_wait(self.waiter.address + layout.SLOT_EVENT, until)
                self.call_loops()
                if waiting.has_passed(until):
                    until = waiting.deadline_after(LINGER)
                    if not self.rows:
                        break
        finally:
            # A newcomer adds itself and then reads `stopped`; this goes the other way round.
            self.stopped = True
            self.call_loops()
            self.free_slot()

    def call_loops(self) -> None:
        for loop, key in list(self.rows):
            try:
                if loop.is_closed():
                    self.rows.pop((loop, key), None)
                    self.called.discard(loop)
                    self.registry.reap_stranded(self.thread)
                elif loop not in self.called:
                    self.called.add(loop)
                    loop.call_soon_threadsafe(self.answer, loop)
            except RuntimeError:  # it has just been closed, as the next call will find
                self.called.discard(loop)

    def answer(self, loop: Any) -> None:
        """On that loop."""
        self.called.discard(loop)
        now = machine.now()
        for (its_loop, _), row in self.rows.copy().items():
            if its_loop is loop:
                for sleeper in list(row):
                    if self.stopped or sleeper.was_rung() or sleeper.has_overslept(now):
                        sleeper.wake()

    def have_polled(self, loop: Any) -> None:
        if not self.has_helper and loop not in self.polled:
            self.polled.add(loop)
            loop.call_later(POLL_SECONDS, self.poll, loop)

    def poll(self, loop: Any) -> None:
        self.polled.discard(loop)
        self.answer(loop)
        if not self.rows:
            self.stop()
        elif not self.stopped:
            self.have_polled(loop)

    def stop(self) -> None:
        """When its thread leaves the segment. It does not wait for the helper."""
        if not self.stopped:
            self.stopped = True
            machine.event_post(self.waiter.address + layout.SLOT_EVENT)
            self.free_slot_unless_served()

    def free_slot_unless_served(self) -> None:
        was_served, self.is_served = self.is_served, True  # of this and `serve`, one sees False
        if not was_served:
            self.free_slot()

    def free_slot(self) -> None:
        self.registry.slots.free(self.waiter)
        self.presence = None


class Sleeper:
    """One wait of a task's, until `leave`. It must `listen` before each look at the word."""

    def __init__(self, holder: Holder, waiter: Waiter, key: int) -> None:
        self.holder = holder
        self.waiter = waiter
        self.address = self.waiter.address
        self.loop = event_loops.loop_of(self.holder.task)
        self.row_name = self.loop, key
        self.row: dict[Sleeper, None] = {}
        self.doorbell: Doorbell | None = None
        self.woken: Any = None
        self.until = 0
        self.until_on_loop = 0.0

    def listen(self, registry: Registry) -> None:
        while self.doorbell is None or self.doorbell.stopped:
            self.leave_row()
            thread = registry.current()
            doorbell = thread.doorbell
            if doorbell is None or doorbell.stopped:
                thread.doorbell = doorbell = Doorbell(registry, thread)
            self.doorbell = doorbell
            self.row = doorbell.rows.setdefault(self.row_name, {})
            self.row[self] = None
            # A CAS, so that whoever changes the word after our next look at it rings the doorbell.
            field = self.address + layout.SLOT_DOORBELL
            machine.cas64(field, machine.load64(field), doorbell.waiter.id)
            doorbell.have_polled(self.loop)

    def leave(self) -> None:
        self.leave_row()
        if not self.holder.is_retired():
            machine.store64(self.address + layout.SLOT_DOORBELL, self.waiter.id)

    def leave_row(self) -> None:
        kept_watch = self.first_in_row() is self
        self.row.pop(self, None)
        successor = self.first_in_row()
        if successor is None and self.doorbell is not None:
            self.doorbell.rows.pop(self.row_name, None)
        elif successor is not None and kept_watch and not self.loop.is_closed():
            successor.wake()

    def first_in_row(self) -> "Sleeper | None":
        return next(iter(self.row), None)

    def next_look(self, until: int) -> int:
        """Later than asked, if another keeps watch and this task can be part of no deadlock."""
        if self.first_in_row() is self or self.holder.holds.others:
            return until
        return max(until, waiting.deadline_after(SLICE_PER_SLEEPER * len(self.row)))

    async def sleep(self, until: int) -> None:
        self.woken = self.loop.create_future()
        seconds = (until - machine.now()) / 1e9
        self.until, self.until_on_loop = until, self.loop.time() + seconds
        timer = self.loop.call_later(seconds, self.wake)
        try:
            await self.woken
        finally:
            timer.cancel()
        if self.holder.is_retired():
            raise LwshmError(
                "the task that this wait was for has ended, or the process has forked; wait again"
            )

    def has_overslept(self, now: int) -> bool:
        """Whether a test tool has stopped the loop's clock, so that its timer will never fire."""
        return now >= self.until and self.loop.time() < self.until_on_loop

    def was_rung(self) -> bool:
        # A retired holder's slot may be another's by now, and its flag with it.
        if self.holder.is_retired():
            return True
        rung = self.address + layout.SLOT_RUNG
        return machine.load64(rung) != 0 and machine.cas64(rung, 1, 0)

    def wake(self) -> None:
        """On the loop. A task that is not asleep is about to look anyway."""
        if self.woken is not None and not self.woken.done():
            self.woken.set_result(None)
