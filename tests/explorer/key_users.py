"""What the scenarios of keyed locks are written in: calls on keys, each reported to the referee."""

import contextlib
import traceback

from .scheduler import Interrupt, Over
from .world import SHORT_TIMEOUT

TIMEOUTS = {"try": 0, "timed": SHORT_TIMEOUT}


def calls_in(script):
    """A script is calls like "take a; write b; drop a", each a method of a user and its keys."""
    return [call.split() for call in script.split(";") if call.strip()]


class KeyUser:
    def __init__(self, world, name, thread):
        self.world, self.referee = world, world.referee
        self.name = name
        self.thread = thread
        self.blocks = {}  # by their keys: what to end, and the locks in it

    def live(self, script):
        try:
            script(self)
        except (Interrupt, Over):
            pass
        except Exception:
            with contextlib.suppress(Over):
                self.world.scheduler.fail(f"{self.name} raised:\n{traceback.format_exc()}")

    def follow(self, script):
        if self.thread.task:
            self.thread.task.run(self.follow_async(script))
            return
        try:
            for verb, *keys in calls_in(script):
                if verb in TIMEOUTS:
                    self.write(*keys, timeout=TIMEOUTS[verb])
                else:
                    getattr(self, verb)(*keys)
        except Interrupt:
            for keys in reversed(list(self.blocks)):
                self.drop(*keys, kind=Interrupt)
            raise

    @property
    def locks(self):
        return self.thread.process.locks

    def lock(self, key, mode="write"):
        self.thread.process.scope.registry.known()  # as after earlier use, the fast paths find it
        whole = self.locks[key]
        return getattr(whole, "reader" if mode == "read" else "writer", whole)

    @contextlib.contextmanager
    def asking(self, keys, timeout):
        timed, self.thread.timed = self.thread.timed, timeout is not None
        self.referee.asks(self.name, keys)
        try:
            yield
        except TimeoutError:
            self.referee.times_out(self.name)
        finally:
            self.thread.timed, self.thread.audits = timed, 0
            self.referee.calls.pop(self.name, None)
            if not any(keys[0] in held for held in self.blocks):
                self.referee.has_done(self.name, keys)

    def enter(self, keys, mode, block):
        self.blocks[keys] = block
        for key in keys:
            self.referee.enters(self.name, key, mode)

    def repair(self, key):
        self.referee.enters(self.name, key, "repair")
        try:
            self.work(interruptible=True)
            self.referee.has_repaired(key)
        finally:
            self.referee.leaves(self.name, key)

    # Blocks that stay open until `drop`.

    def take(self, *keys, mode="write", timeout=None, detached=False):
        """One key by `acquire`, and several by `hold`."""
        block = self.lock(keys[0], mode)
        with self.asking(keys, timeout):
            if keys[1:] or detached:
                block = self.locks.hold(*keys, timeout=timeout, detached=detached)
                block.__enter__()
            elif not block.acquire(timeout=timeout):
                raise TimeoutError
            self.enter(keys, mode, block)

    def grab(self, key):
        self.take(key, timeout=0)

    def share(self, key):
        self.take(key, mode="read")

    def drop(self, *keys, kind=None):
        block = self.blocks.pop(keys, None)
        if block is None:
            return
        for key in keys:
            self.referee.leaves(self.name, key)
        try:
            block.__exit__(kind, None, None)
        except Interrupt:
            self.finish_cut_end(block)
            raise
        finally:
            self.referee.has_done(self.name, keys)

    def finish_cut_end(self, block):
        """As the portable build's `with` does, since the look-up comes before any undoing."""
        keyed = self.world.keyed
        if isinstance(block, keyed.blocks.KeyedDetachedHolding):
            return
        statement = object.__new__(keyed.cut_blocks.KeyedStatement)
        statement.goal = [(lock, 0) for lock in getattr(block, "keyed", (block,))]
        statement.go_back()

    def upgrade(self, key):
        with self.asking((key,), None):
            if self.locks[key].upgrade():
                self.enter((key,), "write", self.lock(key))

    def downgrade(self, key):
        self.referee.inside[self.name, key] = "read"
        self.locks[key].downgrade()
        self.blocks[(key,)] = self.lock(key, "read")

    # Whole blocks.

    def write(self, *keys, **how):
        self.take(*keys, **how)
        if keys in self.blocks:
            self.work()
            self.drop(*keys)

    def read(self, key):
        self.write(key, mode="read")

    def detach(self, *keys):
        self.write(*keys, detached=True)

    def request(self, key, timeout=None):
        lock = self.lock(key)
        try:
            with self.asking((key,), timeout):
                request = lock.request()
                self.pause()
                if not request.wait(timeout):
                    request.cancel()
                    raise TimeoutError
                self.enter((key,), "write", lock)
        finally:
            self.drop_requests()
        self.work()
        self.drop(key)

    def timed_request(self, key):
        self.request(key, SHORT_TIMEOUT)

    def drop_requests(self):
        """By name, since the interpreter would swallow the end of the run."""
        requested = self.world.requested.pop(self.name, None)
        if requested is not None:
            try:
                requested.__del__()
            except Interrupt:
                requested.__del__()
                raise

    def ask(self, key):
        """It takes no pin, and may audit."""
        self.lock(key).locked()

    async def follow_async(self, script):
        for verb, *keys in calls_in(script):
            keys, mode = tuple(keys), "read" if verb == "read" else "write"
            block, timeout = self.lock(keys[0], mode), TIMEOUTS.get(verb)
            if keys[1:] or timeout is not None:
                block = self.locks.hold(*keys, timeout=timeout)
            end = block.__aexit__
            with self.asking(keys, timeout):
                await block.__aenter__()
                self.enter(keys, mode, block)
            if self.blocks.pop(keys, None):
                self.work()
                for key in keys:
                    self.referee.leaves(self.name, key)
                await end(None, None, None)
                self.referee.has_done(self.name, keys)

    # Setting the scene, outside the product.

    def work(self, interruptible=False):
        self.thread.wrote = True
        self.thread.history = hash((self.thread.history, "work"))
        if self.world.scheduler.step(interruptible):
            self.world.scheduler.interrupt()
        self.thread.wrote = True
        self.thread.history = hash((self.thread.history, "then"))

    def pause(self):
        """A point at which a switch costs no preemption."""
        self.world.machine.yield_cpu()

    def die(self):
        self.world.scheduler.kill(self.thread.process)

    def take_stock(self):
        """A newcomer, after all the others: every key can be had at once, and then every entry."""
        referee = self.referee
        for key in sorted(self.world.keys_used):
            self.write(key, timeout=0)
        levels = referee.levels
        for number in range(len(referee.records)):
            self.take(str(number), timeout=0)
        referee.check(referee.levels == levels, "an entry could not be reclaimed")
