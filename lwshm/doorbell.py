"""The paper's custom event, for asyncio: all the waiting tasks of a thread share one semaphore.

Each names the doorbell's slot in its own. A helper thread sleeps there, and after a post wakes the
tasks whose slots have been rung. It never looks at a lock.
"""

import contextlib
import threading
from typing import Any

from . import layout, machine, tasks, waiting
from .holds import Holder
from .slots import Waiter
from .waiters import Waiters

# Starting a thread costs about 0.1 ms, so the helper stays for a while after the last wait. It also
# looks this often for loops that were closed on their waiting tasks.
LINGER = 500_000_000


class Doorbell:
    def __init__(self, waiters: Waiters, thread: Holder) -> None:
        self.waiters = waiters
        self.thread = thread
        self.waiter = Waiter()
        self.sleepers: set[Sleeper] = set()
        self.stopped = False
        # Were the process to leave the segment first, the slot could go to another sleeper.
        self.presence = self.waiters.slots.liveness.presence
        helper = threading.Thread(target=self.serve, name="lwshm doorbell", daemon=True)
        try:
            self.waiters.slots.claim(self.waiter)
            helper.start()
        except BaseException:
            self.stopped = True
            if helper.ident is None:
                self.waiters.slots.free(self.waiter)
            raise

    def serve(self) -> None:
        while not self.stopped:
            until = waiting.deadline_after(LINGER)
            machine.event_wait(self.waiter.address + layout.SLOT_EVENT, until)
            for sleeper in list(self.sleepers):
                if machine.cas64(sleeper.address + layout.SLOT_RUNG, 1, 0):
                    with contextlib.suppress(RuntimeError):  # the loop is closed
                        sleeper.loop.call_soon_threadsafe(sleeper.wake)
            if waiting.has_passed(until):
                self.tidy()
        self.waiters.slots.free(self.waiter)
        self.presence = None

    def tidy(self) -> None:
        for sleeper in list(self.sleepers):
            if sleeper.loop.is_closed():
                self.sleepers.discard(sleeper)
                tasks.dismiss_stranded(self.waiters, self.thread)
        if not self.sleepers:
            # A newcomer adds itself and then reads `stopped`; this goes the other way round.
            self.stopped = True
            self.stopped = not self.sleepers

    def stop(self) -> None:
        """When its thread leaves the segment. It does not wait for the helper."""
        self.sleepers.clear()
        self.stopped = True
        machine.event_post(self.waiter.address + layout.SLOT_EVENT)


class Sleeper:
    """One wait of a task's, from `listen` to `leave`."""

    def __init__(self, holder: Holder, waiter: Waiter) -> None:
        self.holder = holder
        self.waiter = waiter
        self.address = self.waiter.address
        self.loop = self.holder.task.get_loop()
        self.doorbell: Doorbell | None = None
        self.woken: Any = None

    def listen(self, waiters: Waiters) -> None:
        thread = waiters.current()
        self.doorbell = doorbell = thread.doorbell
        if doorbell is not None:
            doorbell.sleepers.add(self)
        if doorbell is None or doorbell.stopped:
            self.leave()
            self.doorbell = thread.doorbell = doorbell = Doorbell(waiters, thread)
            doorbell.sleepers.add(self)
        # A CAS, so that whoever changes the word after our next look at it rings the doorbell.
        field = self.address + layout.SLOT_DOORBELL
        machine.cas64(field, machine.load64(field), doorbell.waiter.id)

    def leave(self) -> None:
        if self.doorbell is not None:
            self.doorbell.sleepers.discard(self)
        if not self.holder.retired:
            machine.store64(self.address + layout.SLOT_DOORBELL, self.waiter.id)

    async def sleep(self, until: int) -> None:
        self.woken = self.loop.create_future()
        timer = self.loop.call_later((until - machine.now()) / 1e9, self.wake)
        try:
            await self.woken
        finally:
            timer.cancel()

    def wake(self) -> None:
        """On the loop. A task that is not asleep is about to look anyway."""
        if self.woken is not None and not self.woken.done():
            self.woken.set_result(None)
