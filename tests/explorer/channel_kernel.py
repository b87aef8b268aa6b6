"""The kernel under a simulated channel: its pipe, and its file with the pins on it.

Their state is kept in the machine's memory, so that the search sees it. Each call is one step.
"""

import contextlib
import types

FILE = 1 << 40  # where every process has it
TOKENS, PINS = 1 << 41, 1 << 42
FOREVER = 1 << 62  # or longer


class Call:
    """One that takes a step, which an exception can cut before or after its effect."""

    def __init__(self, world):
        self.world = world
        self.machine = world.machine
        self.scheduler = world.scheduler

    def __call__(self, effect, probed=None):
        late = self.machine._step(TOKENS, probed)
        return self.machine._saw(effect(), late)


class Pipe:
    def __init__(self, world):
        self.world = world
        self.call = Call(world)

    @property
    def entries(self):
        """Each is a token, and the message that it was sent for."""
        return self.world.machine.memory.get(TOKENS) or ()

    def has_room(self):
        return len(self.entries) < self.world.scenario.pipe_size

    def is_ready(self):
        return bool(self.entries) or self.world.have_senders_ended()

    def give(self, token):
        def effect():
            if not self.has_room():
                return False
            item = self.world.note_sent(len(self.entries) + 1)
            self.world.machine.write(TOKENS, (*self.entries, (token, item)))
            return True

        return self.call(effect)

    def take(self, address):
        def effect():
            if not self.entries:
                return -self.world.have_senders_ended()
            (token, item), *rest = self.entries
            self.world.machine.write(TOKENS, tuple(rest) or 0)
            self.world.machine.write(address, token)
            self.world.note_taken(item)
            return 1

        result = self.call(effect)
        if result < 0:
            raise EOFError
        return bool(result)

    def await_token(self, timeout):
        return self.wait(self.is_ready, timeout)

    def await_room(self, timeout):
        return self.wait(self.has_room, timeout)

    def wait(self, is_ready, timeout):
        scheduler = self.world.scheduler
        if self.call(is_ready) or timeout <= 0:
            return is_ready()
        deadline = scheduler.current.clock + timeout if timeout < FOREVER else None
        scheduler.block(is_ready, deadline)
        self.world.machine.check_signals()
        return self.call(is_ready)

    def may_hold(self, token):
        return self.call(lambda: token in dict(self.entries))


class MemoryFile:
    def __init__(self, world):
        self.world = world
        self.call = Call(world)

    def map(self, start, size):
        return types.SimpleNamespace(address=FILE + start, size=size)

    def reserve(self, start, end):
        pass

    def release(self, start, size):
        def effect():
            for address in range(FILE + start, FILE + start + size):
                self.world.machine.write(address, 0)
            return 0

        self.call(effect)

    def owner(self, byte):
        user = self.world.users.get(self.world.machine.memory.get(PINS + byte))
        return user.process if user and user.process.alive else None

    def is_pinned(self, byte):
        return self.call(lambda: self.owner(byte) is not None, self.owner(byte))

    def pin(self, byte):
        """No exception follows its effect, since the real pin would go with its last reference."""
        machine = self.world.machine
        if self.is_pinned(byte):
            return None
        machine.write(PINS + byte, self.world.current_user().name)
        return types.SimpleNamespace(close=lambda: self.unpin(byte))

    def unpin(self, byte):
        with contextlib.ExitStack() as afterwards:
            afterwards.callback(self.world.machine.write, PINS + byte, 0)
            self.call(int)
