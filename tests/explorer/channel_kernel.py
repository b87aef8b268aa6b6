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

    def grow(self):
        return False

    def may_hold(self, token):
        return self.call(lambda: token in dict(self.entries))


class MemoryFile:
    """It refuses any access by address to a byte that is not reserved."""

    def __init__(self, world):
        self.world = world
        self.machine = world.machine
        self.call = Call(world)
        self.rings_start = world.product.board.RINGS_START
        self.board_end = 0  # of what is reserved
        self.reserved = 0  # a bit for each byte of the rings
        self.in_call = set()  # threads that are reading or writing by a system call
        self.machine.on_access = self.check_reserved

    def check_reserved(self, address):
        position = address - FILE
        if 0 <= position < FILE and self.world.scheduler.current not in self.in_call:
            beyond = position - self.rings_start
            is_reserved = position < self.board_end if beyond < 0 else self.reserved >> beyond & 1
            self.world.check(is_reserved, f"byte {position:,} was touched, and is not reserved")

    def bits(self, start, end):
        return ((1 << max(0, end - start)) - 1) << (start - self.rings_start)

    def capacity(self):
        return self.rings_start + self.world.scenario.space

    def require(self, length):
        self.world.check(length <= self.capacity(), "a ring is past the file's end")

    extend_to = require

    def map(self, start, size):
        return types.SimpleNamespace(address=FILE + start, size=size)

    def map_if_room(self, start, size):
        return self.map(start, size) if self.world.scenario.is_mapped else None

    def reserve(self, start, end):
        if start < self.rings_start:
            self.board_end = max(self.board_end, end)
        else:
            self.reserved |= self.bits(start, end)

    def release(self, start, size):
        def effect():
            self.reserved &= ~self.bits(start, start + size)
            self.world.scheduler.current.wrote = True
            for address in range(FILE + start, FILE + start + size):
                self.machine.write(address, 0)
            return 0

        self.call(effect)

    def by_call(self, access, position, *arguments):
        thread = self.world.scheduler.current
        self.in_call.add(thread)
        try:
            return access(FILE + position, *arguments)
        finally:
            self.in_call.discard(thread)

    def load(self, position):
        return self.by_call(self.machine.load, position)

    def store(self, position, word):
        self.reserve(position, position + 8)
        self.by_call(self.machine.store, position, word)

    def read(self, position, length):
        return bytearray(self.by_call(self.machine.read_bytes, position, length))

    def write(self, position, data):
        self.reserve(position, position + len(data))
        self.by_call(self.machine.write_bytes, position, data)

    def owner(self, byte):
        user = self.world.users.get(self.world.machine.memory.get(PINS + byte))
        return user.process if user and user.process.alive else None

    def is_pinned(self, byte):
        return self.call(lambda: self.owner(byte) is not None, self.owner(byte))

    def pin(self, byte, signature):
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
