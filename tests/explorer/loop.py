"""Stand-ins for asyncio and for the doorbell's helper thread. The coroutines are the product's.

Each task is a simulated thread of its own, so that referees and schedules can name it. Those of one
loop share a thread's identity, and only one of them runs at a time.
"""

import contextlib
import contextvars  # noqa: F401 (the product counts on asyncio to have imported it)
import traceback
import types

from .scheduler import Over, Thread


class Cancelled(BaseException):
    pass


class Future:
    def __init__(self):
        self.is_done = False

    def done(self):
        return self.is_done

    def set_result(self, _):
        self.is_done = True

    def __await__(self):
        yield self


class Loop:
    def __init__(self, scheduler):
        self.scheduler = scheduler
        self.identity = None
        self.running = None
        self.tasks = []
        self.callbacks = []

    def is_closed(self):
        return False

    def time(self):
        return self.scheduler.current.clock / 1e9

    def create_future(self):
        return Future()

    def call_later(self, delay, callback):
        task = self.running
        task.timer = task.thread.clock + round(delay * 1e9), callback
        return types.SimpleNamespace(cancel=lambda: None)

    def call_soon_threadsafe(self, callback, *arguments):
        self.callbacks.append((callback, arguments))

    def first_suspended(self):
        return next((task for task in self.tasks if task.awaited is not None), None)

    @contextlib.contextmanager
    def turn(self, task):
        while self.running is not None:
            self.scheduler.block(lambda: self.running is None)
        self.running = task
        task.thread.history = hash((task.thread.history, self.state()))
        try:
            yield
        finally:
            self.running = None

    def state(self):
        tasks = tuple((task.awaited and task.awaited.done(), task.cancelled) for task in self.tasks)
        return self.running and self.running.thread.name, len(self.callbacks), tasks


class Task:
    def __init__(self, loop, thread):
        self.loop = loop
        self.thread = thread
        self.awaited = None
        self.timer = None
        self.cancelled = False
        self.done_callbacks = []
        loop.tasks.append(self)
        thread.identity = loop.identity = loop.identity or thread.identity
        thread.task = self

    def get_loop(self):
        return self.loop

    def done(self):
        return False

    def add_done_callback(self, callback, context=None):
        self.done_callbacks.append(callback)

    def can_be_cancelled(self):
        """As in asyncio, even once its future is done."""
        return self.awaited is not None and not (self.cancelled or self.thread.ended)

    def cancel(self):
        if self.can_be_cancelled():
            self.cancelled = self.awaited.is_done = True

    def run(self, coroutine):
        with contextlib.closing(coroutine), contextlib.suppress(StopIteration, Cancelled):
            while True:
                self.step(coroutine)
                while not self.awaited.done():
                    self.idle()
        if any(hook.holders for hook in self.done_callbacks):
            self.loop.scheduler.fail(f"{self.thread.name} ended with a slot of its own")

    def step(self, coroutine):
        with self.loop.turn(self):
            cancelled, self.cancelled, self.awaited = self.cancelled, False, None
            self.awaited = coroutine.throw(Cancelled()) if cancelled else coroutine.send(None)

    def idle(self):
        """Callbacks run in the thread of the first task that is suspended."""
        loop, (when, on_time) = self.loop, self.timer

        def is_wanted():
            return self.awaited.done() or (loop.callbacks and loop.first_suspended() is self)

        loop.scheduler.block(is_wanted, when)
        if self.thread.clock >= when:
            on_time()
        elif not self.awaited.done():
            with loop.turn(self):
                while loop.callbacks:
                    callback, arguments = loop.callbacks.pop(0)
                    callback(*arguments)


class Helper(Thread):
    """A doorbell's. While it has sleepers, the end of its sleep is an audit."""

    def __init__(self, scheduler, target):
        starter = scheduler.current
        self.scheduler, self.doorbell = scheduler, target.__self__
        name = f"{starter.name[0]}-bell{len(scheduler.threads)}"
        super().__init__(name, starter.process, lambda: self.live(target))
        self.greenlet.parent = scheduler.hub
        self.charmed = True  # its process dies often enough through its tasks

    timed = property(lambda self: not self.doorbell.rows, lambda *_: None)

    @property
    def audits(self):
        return 0 if self.timed else self._audits

    @audits.setter
    def audits(self, count):
        self._audits = count

    def start(self):
        self.scheduler.threads[self.name] = self
        return True

    def live(self, target):
        with contextlib.suppress(Over):
            try:
                target()
            except Exception:
                self.scheduler.fail(f"{self.name} raised:\n{traceback.format_exc()}")

    def private_state(self):
        doorbell = self.doorbell
        return doorbell.stopped, len(doorbell.called), tuple(map(len, doorbell.rows.values()))


def install(product, scheduler):
    product.event_loops.running_task = lambda: scheduler.current.task
    product.event_loops.cancellation = lambda: Cancelled
    product.threads.start_helper = lambda job: Helper(scheduler, job).start()
