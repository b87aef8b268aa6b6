"""Blocks that one thread begins and another ends, and handlers that want their thread's lock."""

import contextlib

from .attendee import Attendee


class Courier(Attendee):
    """An open block waits in `process.blocks`, oldest first, for any thread to end or drop it."""

    def alias(self, role):
        """A name for the referees, of a holder that is no thread and dies with the process."""
        name = f"{self.name}'s {role}"
        self.process.aliases[name] = None
        return name

    # Blocks that are left open, for any thread of the process.

    def detached(self, mode, numbers, timeout):
        locks = [self.lock(number, mode) for number in numbers]
        if len(locks) == 1:
            return locks[0].hold(timeout, detached=True)
        return self.world.product.detached_holding.holding_of(
            locks, timeout, True
        )  # as an array does

    @contextlib.contextmanager
    def opening(self, block, mode, numbers, timeout):
        """Around a block's entry. Unless that times out, the block is left open under an alias."""
        with contextlib.suppress(TimeoutError):
            with contextlib.ExitStack() as stack:
                for number in numbers:
                    stack.enter_context(self.asking(self.referee(number), mode, timeout))
                yield
            name = self.alias("block")
            for referee in map(self.referee, numbers):
                referee.hands_over(self.name, name)
                referee.enters(name, *(() if mode == "permit" else (mode, False)))
            self.process.blocks.append((name, block, numbers))
            self.world.news.add(("opened", self.name))

    def detach(self, mode="write", numbers=(0,), timeout=None):
        block = self.detached(mode, numbers, timeout)
        with self.opening(block, mode, numbers, timeout):
            block.__enter__()

    async def detach_async(self, mode="write", numbers=(0,), timeout=None):
        block = self.detached(mode, numbers, timeout)
        with self.opening(block, mode, numbers, timeout):
            await block.__aenter__()

    def lend(self, timeout=None):
        """The first half of a plain `with semaphore:`."""
        semaphore = self.lock(0, "read")
        block = semaphore if timeout is None else semaphore.hold(timeout)
        with self.opening(block, "permit", (0,), timeout):
            block.__enter__()

    def has_opened(self, name):
        return self.has_ended(name) or ("opened", name) in self.world.news

    def has_lent(self, name):
        return self.has_ended(name) or "lent" in self.world.news

    def take_over(self):
        """The oldest open block. Which one it is decides the thread's future, so it is history."""
        name, block, numbers = self.process.blocks.pop(0)
        self.thread.history = hash((self.thread.history, name))
        return name, block, numbers

    def end_block(self):
        if self.process.blocks:
            name, block, numbers = self.take_over()
            self.work()
            for referee in map(self.referee, numbers):
                referee.leaves(name)
                referee.hands_over(name, self.name)
            block.__exit__(None, None, None)

    def drop_block(self):
        if self.process.blocks:
            name, block, _ = self.take_over()
            self.work()
            self.world.scheduler.audits_allowed = True
            self.world.tell_referees("died", name)
            block.__del__()  # by name, since the interpreter would swallow the end of the run

    def detach_in_vain(self):
        """From inside its own plain hold, which it could not release while it waited."""
        for timeout, error in ((0, TimeoutError), (None, self.world.product.errors.DeadlockError)):
            with contextlib.suppress(error), self.detached("write", (0,), timeout):
                self.world.scheduler.fail(f"{self.name} is inside beside its own detached hold")

    # Deadlocks.

    def cross_by(self, script):
        with self.crossing():
            script(self)

    async def cross_detached_async(self, wanted):
        with self.crossing():
            await self.detach_async(numbers=(wanted,))
        self.end_block()

    # Signal handlers.

    def as_handler(self, script):
        """Under a name of its own, since it queues and enters apart from its thread."""
        handler = Courier(self.world, self.alias("handler"), self.process)
        thread = handler.thread = self.thread
        handler.handles = self.handles
        thread.actor, thread.contender = handler.name, handler
        try:
            script(handler)
        finally:
            thread.actor, thread.contender = self.name, self

    def write_again(self):
        """A recursive mutex must come, whatever the thread was doing to it."""
        lock, referee = self.lock(0, "write"), self.referee()
        with self.asking(referee, "write", None):
            lock.acquire()
        if referee.exclusive != self.thread.name:
            self.stay(0, "write", None)
            return
        referee.nests(self.name)
        self.work()
        referee.leaves(self.name)
        lock.release()

    def write_unless_held(self):
        """A process lock that the thread has got already would rightly never come."""
        if self.world.is_in_function(self.thread.name, "release"):
            # Such a release has no tag, so nothing tells the handler that it owes a wake-up.
            self.world.scheduler.audits_allowed = True
        self.write(timeout=0 if self.referee().exclusive == self.thread.name else None)
