"""A compiled loop's calls, through the product's own table, in the shape of the ordinary blocks."""

import contextlib

FOREVER = -1


class Escape(Exception):
    """It leaves a kernel with its holds, for the close to end."""


def regain_gil(world):
    thread = world.scheduler.current
    if not (thread.needs_gil or world.scheduler.over):
        world.scheduler.block(lambda: thread.process.gil is None)
        thread.needs_gil = True
        world.take_gil()


class Lanes:
    """What the machine does for kernels: each thread's lanes, and the way back to the GIL."""

    def __init__(self, world):
        self.world, self.lanes = world, {}  # by thread and opening
        machine, thread = world.product.machine, world.machine.current_thread
        machine.__dict__.update(
            begin_call=lambda opening: self.lanes.get((thread(), opening)) is not None,
            end_call=lambda outcome: outcome,
            lane=lambda kind, opening: self.lanes[thread(), opening],
            set_thread_lane=lambda opening, lane: self.lanes.update({(thread(), opening): lane}),
            call_with_gil=self.call_with_gil,
            thread_state=thread,
            interrupts=lambda: 0,
            publish_api=lambda *_: (None, 0),
        )
        world.product.openings._openings.clear()  # those of an earlier run's dead

    def call_with_gil(self, *arguments):
        regain_gil(self.world)
        return self.world.product.openings.perform(*arguments, True, None)


class Kernel:
    """An open array, or open records."""

    def __init__(self, world, array):
        self.world, self.product = world, world.product
        self.number, _ = self.product.openings.open_for_c(array)

    def call(self, name, *arguments):
        """With no GIL, so that a fast path and the thread's siblings interleave at every step."""
        if self.world.scheduler.over:
            return None
        thread = self.world.scheduler.current
        thread.process.gil, thread.needs_gil = None, False
        try:
            return getattr(self.product.table, name)(self.number, *arguments)
        finally:
            regain_gil(self.world)

    def close(self):
        if not self.world.scheduler.over:
            self.product.openings.close(self.number, False, None)

    @contextlib.contextmanager
    def hold(self, numbers, timeout, write=True):
        """It releases them in the order of their taking, which is not a lane's own."""
        taken = []
        try:
            for number in numbers:
                if not self.call("acquire", number, write, FOREVER if timeout is None else timeout):
                    raise self.product.errors.LockTimeoutError
                taken.append(number)
            yield
        except Escape:
            taken.clear()
            raise
        finally:
            for number in taken:
                self.call("release", number)

    @contextlib.contextmanager
    def transaction(self, *numbers, timeout):
        block = Begun(self, FOREVER if timeout is None else timeout)
        try:
            block.add(*numbers)
            yield block
        except Escape:
            raise
        except BaseException:
            self.call("rollback")
            raise
        self.call("commit")


class Begun:
    """Stands for a `Transaction`."""

    def __init__(self, kernel, timeout):
        self.kernel, self.timeout = kernel, timeout

    def add(self, *numbers):
        for number in numbers:
            self.kernel.call("begin", number, self.timeout)

    @property
    def _attempt(self):
        lane = self.kernel.product.machine.lane(None, self.kernel.number)
        return lane.attempt or lane.block._attempt
