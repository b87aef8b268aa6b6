"""The paper's custom event, for asyncio: all the waiting tasks of a thread share one semaphore.

Each names the doorbell's slot in its own. A helper thread sleeps there, and after a post has the
loop wake the tasks whose slots have been rung. Only the loop reads those flags, since on any other
thread the slot might have gone to a new sleeper meanwhile. The helper never looks at a lock.
"""

import threading
from typing import Any

from . import layout, machine, waiting
from .errors import LwshmError
from .holds import Holder
from .slots import Waiter
from .waiters import Waiters

# Starting a thread costs about 0.1 ms, so the helper stays for a while after the last wait. It also
# looks this often for loops that were closed on their waiting tasks.
LINGER = 500_000_000
# An audit walks the whole queue. Tasks of one loop die together, so the first in a row keeps watch
# for the rest, whose sleeps grow with the row: among them they audit 50 times a second at most.
SLICE_PER_SLEEPER = 20_000_000


class Doorbell:
    def __init__(self, waiters: Waiters, thread: Holder) -> None:
        self.waiters = waiters
        self.thread = thread
        self.waiter = Waiter()
        # By loop and key, oldest first.
        self.rows: dict[tuple[Any, int], dict[Sleeper, None]] = {}
        self.called: set[Any] = set()  # loops that have yet to answer
        self.stopped = False  # for good
        # Were the process to leave the segment first, the slot could go to another sleeper.
        self.presence = self.waiters.slots.liveness.presence
        helper = threading.Thread(target=self.serve, name="lwshm doorbell", daemon=True)
        try:
            self.waiters.slots.claim(self.waiter)
            helper.start()
        except BaseException:
            self.stopped = True
            if helper.ident is None:
                self.vacate()
            raise

    def serve(self) -> None:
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
            self.vacate()

    def call_loops(self) -> None:
        for loop, key in list(self.rows):
            try:
                if loop.is_closed():
                    self.rows.pop((loop, key), None)
                    self.called.discard(loop)
                    self.waiters.dismiss_stranded(self.thread)
                elif loop not in self.called:
                    self.called.add(loop)
                    loop.call_soon_threadsafe(self.answer, loop)
            except RuntimeError:  # it has just been closed, as the next call will find
                self.called.discard(loop)

    def answer(self, loop: Any) -> None:
        """On that loop."""
        self.called.discard(loop)
        for (its_loop, _), row in self.rows.copy().items():
            for sleeper in list(row) if its_loop is loop else ():
                if self.stopped or sleeper.was_rung():
                    sleeper.wake()

    def stop(self) -> None:
        """When its thread leaves the segment. It does not wait for the helper."""
        if not self.stopped:
            self.stopped = True
            machine.event_post(self.waiter.address + layout.SLOT_EVENT)

    def vacate(self) -> None:
        # Once only, though an interrupted start can leave both threads to do it.
        presence, self.presence = self.presence, None
        if presence is not None:
            self.waiters.slots.free(self.waiter)


class Sleeper:
    """One wait of a task's, until `leave`. It must `listen` before each look at the word."""

    def __init__(self, holder: Holder, waiter: Waiter, key: int) -> None:
        self.holder = holder
        self.waiter = waiter
        self.address = self.waiter.address
        self.loop = self.holder.task.get_loop()
        self.row_name = self.loop, key
        self.row: dict[Sleeper, None] = {}
        self.doorbell: Doorbell | None = None
        self.woken: Any = None

    def listen(self, waiters: Waiters) -> None:
        while self.doorbell is None or self.doorbell.stopped:
            self.leave_row()
            thread = waiters.current()
            doorbell = thread.doorbell
            if doorbell is None or doorbell.stopped:
                thread.doorbell = doorbell = Doorbell(waiters, thread)
            self.doorbell = doorbell
            self.row = doorbell.rows.setdefault(self.row_name, {})
            self.row[self] = None
            # A CAS, so that whoever changes the word after our next look at it rings the doorbell.
            field = self.address + layout.SLOT_DOORBELL
            machine.cas64(field, machine.load64(field), doorbell.waiter.id)

    def leave(self) -> None:
        self.leave_row()
        if not self.holder.retired:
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
        if self.first_in_row() is self or self.holder.first.others:
            return until
        return max(until, waiting.deadline_after(SLICE_PER_SLEEPER * len(self.row)))

    async def sleep(self, until: int) -> None:
        self.woken = self.loop.create_future()
        timer = self.loop.call_later((until - machine.now()) / 1e9, self.wake)
        try:
            await self.woken
        finally:
            timer.cancel()
        if self.holder.retired:
            raise LwshmError(
                "the task that this wait was for has ended, or the process has forked; wait again"
            )

    def was_rung(self) -> bool:
        # A retired holder's slot may be another's by now, and its flag with it.
        return self.holder.retired or machine.cas64(self.address + layout.SLOT_RUNG, 1, 0)

    def wake(self) -> None:
        """On the loop. A task that is not asleep is about to look anyway."""
        if self.woken is not None and not self.woken.done():
            self.woken.set_result(None)
