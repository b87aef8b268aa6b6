"""What must hold of one lock at every step."""


class Referee:
    def __init__(self, world, address, kind):
        self.scheduler = world.scheduler
        self.layout = world.product.layout
        self.machine = world.machine
        self.address = address
        self.kind = kind
        self.inside = {}  # thread name: mode, between acquire's return and the call of release
        self.asking = {}  # thread name: mode, from the call of acquire until the word admits it
        self.queued = set()
        self.behind = {}  # thread name: those who were queued before it came
        self.exclusive = None  # who the word last let in exclusively, until they leave it
        self.torn = False  # a writer ended inside, and nobody has repaired the data since
        self.excused = False  # a notice would be no lie

    def state(self):
        return (
            frozenset(self.inside.items()),
            frozenset(self.asking.items()),
            frozenset(self.queued),
            frozenset(self.behind.items()),
            self.exclusive,
            self.torn,
            self.excused,
        )

    def check(self, holds, message):
        if not holds:
            self.scheduler.fail(message)

    # What the contenders report.

    def asks(self, name, mode):
        self.asking[name] = mode
        self.arrives(name)

    def stops_asking(self, name):
        self.asking.pop(name, None)
        self.behind.pop(name, None)

    def enters(self, name, mode, told):
        for other, other_mode in self.inside.items():
            self.check(mode == other_mode == "read", f"{name} and {other} are both inside")
        self.check(told or not self.torn, f"{name} was not told of a death inside")
        self.check(self.excused or not told, f"{name} was told of a death, but no writer died")
        self.inside[name] = mode
        self.check_counted()

    def leaves(self, name, failed=False):
        if self.inside.pop(name, None) == "repair" and not failed:
            self.torn = False

    # What the scheduler and the machine report.

    def died(self, name):
        self.torn = self.torn or self.inside.get(name) == "write"
        self.interrupted(name)
        self.inside.pop(name, None)
        self.stops_asking(name)
        self.left_queue(name)

    def interrupted(self, name):
        self.excused = self.excused or self.exclusive == name

    def arrives(self, name):
        self.behind[name] = frozenset(self.queued - {name})

    def left_queue(self, name):
        self.queued.discard(name)
        for other, ahead in self.behind.items():
            self.behind[other] = ahead - {name}

    def word_changed(self, old, new):
        before, after = self.layout.state_of(old), self.layout.state_of(new)
        name = self.scheduler.current.name
        if before != after:
            was_exclusive, is_exclusive = self.is_exclusive(before), self.is_exclusive(after)
            by_right = self.asking.get(name) == "write" or before == self.layout.NOTICE
            if (is_exclusive and not was_exclusive) or self.readers(after) > self.readers(before):
                self.admitted(name)
            if was_exclusive and not is_exclusive and after != self.layout.NOTICE:
                self.excused = False
            self.exclusive = name if is_exclusive and by_right else None
        self.check_counted()

    def admitted(self, name):
        for other in self.behind.get(name, ()):
            both_read = self.asking.get(name) == self.asking.get(other) == "read"
            self.check(both_read, f"{name} went ahead of {other}, who was queued first")
        self.stops_asking(name)
        self.left_queue(name)

    def check_counted(self):
        state = self.layout.state_of(self.machine.memory.get(self.address, 0))
        modes = list(self.inside.values())
        counted = self.is_exclusive(state) or self.readers(state) >= modes.count("read") == len(
            modes
        )
        self.check(counted, f"the word was taken from {', '.join(self.inside)}")

    def is_exclusive(self, state):
        if self.kind == "mutex":
            return state not in (self.layout.FREE, self.layout.NOTICE)
        return state == self.layout.WRITER

    def readers(self, state):
        return state if self.kind == "rwlock" and state <= self.layout.MAX_READERS else 0
