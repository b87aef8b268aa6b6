"""A contender's calls on events and barriers, and its calls as a task."""

import contextlib

from .contender import Contender
from .gatherings import Broken
from .loop import Cancelled


class Attendee(Contender):
    def stay(self, number, mode, inside):
        if self.world.scenario.detects:
            self.world.news.add(("held", self.name))
        super().stay(number, mode, inside)

    # Events.

    def await_set(self, timeout=None):
        with self.asking(self.referee(), "set", timeout):
            self.referee().woke(self.name, self.handle().wait(timeout))

    def set(self):
        self.handle().set()

    def clear(self):
        self.handle().clear()

    def set_unless_done(self):
        """In place of a setter that died too soon. It is no help to one that died after its CAS."""
        if not self.referee().was_ever_set:
            self.set()

    # Barriers.

    @contextlib.contextmanager
    def attending(self, timeout):
        referee, started = self.referee(), self.thread.clock
        self.thread.deadline_of_call = None if timeout is None else started + timeout * 1e9
        try:
            with self.asking(referee, "arrival", timeout):
                yield referee
        except Broken:
            referee.excused |= any(map(has_run_out, self.world.scheduler.threads.values()))
            referee.fails(self.name)
        finally:
            referee.round_of.pop(self.name, None)

    def attend(self, timeout=None):
        with self.attending(timeout) as referee:
            referee.passes(self.name, self.handle().wait(timeout))

    def act(self):
        self.work(interruptible=True)
        self.referee().acts(self.name)

    def abort(self):
        self.referee().excused = True
        self.handle().abort()

    def reset(self):
        self.referee().excused = True
        self.handle().reset()

    def send_home(self):
        """Ends the waits that are rightly endless, and no others."""
        referee = self.referee()
        self.until(lambda: referee.is_short_handed() or all(map(self.has_ended, referee.callers())))
        self.abort()

    # Tasks.

    def as_task(self, method, *arguments, **options):
        self.thread.task.run(getattr(self, method)(*arguments, **options))

    def cancel(self, name):
        self.world.scheduler.cancel(self.world.scheduler.threads[name])

    def is_queued(self, name):
        return self.has_ended(name) or name in self.referee().queued

    def allow_skips(self):
        self.handle().attrs.skips_left = 1  # as after earlier hand-offs

    async def use_async(self, mode="write", number=0, timeout=None, inside=None):
        """`inside` is the name of another of these coroutines, and its arguments."""
        referee = self.referee(number)
        lock = self.lock(number, mode)
        block = lock if timeout is None else lock.hold(timeout)
        with contextlib.suppress(TimeoutError), contextlib.ExitStack() as asking:
            asking.enter_context(self.asking(referee, mode, timeout))
            async with block:
                asking.close()
                referee.enters(self.name, *(() if mode == "permit" else (mode, False)))
                try:
                    await getattr(self, inside[0])(*inside[1:]) if inside else self.work()
                finally:
                    referee.leaves(self.name)

    async def pause_async(self):
        self.pause()

    async def wait_async(self, timeout=None):
        if self.sleepers().closed:
            return
        self.referee().leaves(self.name)
        try:
            with self.asking(self.referee(), "write", timeout):
                notified = await self.handle().wait_async(timeout)
        except Cancelled:
            self.referee().enters(self.name, "write", told=False)
            self.sleepers().gave_up(self.name)
            raise
        self.referee().enters(self.name, "write", told=False)
        self.sleepers().woke(self.name, notified)

    async def await_set_async(self, timeout=None):
        with self.asking(self.referee(), "set", timeout):
            self.referee().woke(self.name, await self.handle().wait_async(timeout))

    async def attend_async(self, timeout=None):
        with self.attending(timeout) as referee:
            referee.passes(self.name, await self.handle().wait_async(timeout))

    # Deadlocks.

    def cross(self, held, wanted, before=None):
        """One member of what may become a cycle."""

        def inside(_):
            if before:
                before(self)
            with self.crossing():
                self.write(wanted)

        self.write(held, inside=inside)

    async def cross_async(self, wanted):
        with self.crossing():
            await self.use_async("write", wanted)

    @contextlib.contextmanager
    def crossing(self):
        world = self.world
        world.news.add(("crossing", self.name))
        try:
            yield
        except world.product.errors.DeadlockError:
            check, members = self.referee().check, world.scenario.cycle
            is_closed = all(("crossing", name) in world.news for name in members)
            check(self.name in members and is_closed, f"{self.name} gave up, with no deadlock")
            check("given up" not in world.news, "two members of one cycle gave up")
            world.news.add("given up")

    def has_audited(self, name):
        return self.has_ended(name) or self.world.scheduler.threads[name].audits

    def holds_any(self, name):
        return self.has_ended(name) or ("held", name) in self.world.news

    def is_crossing(self, name):
        return self.has_ended(name) or ("crossing", name) in self.world.news

    # The process lock.

    def keep(self):
        with self.asking(self.referee(), "write", None):
            self.handle().acquire()
        self.referee().enters(self.name, "write", told=False)

    def release_for(self, name):
        self.referee().leaves(name)
        self.handle().release()


def has_run_out(thread):
    return thread.deadline_of_call is not None and thread.clock >= thread.deadline_of_call
