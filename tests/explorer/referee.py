"""What must hold of each kind of word at every step.

Contenders tell a referee what they are doing, and the machine tells it of each change to the word
and to its waiters' places. It never asks the product.
"""


class Referee:
    """The part that every kind has: the queue, and who must not pass whom."""

    def __init__(self, world, address, size):
        self.scheduler = world.scheduler
        self.layout = world.product.layout
        self.machine = world.machine
        self.ordered = world.scenario.ordered
        self.address = address
        self.size = size
        self.inside = {}  # thread name: mode, between acquire's return and the call of release
        self.asking = {}  # thread name: mode, from the call of acquire until the word admits it
        self.queued = []  # oldest first
        self.behind = {}  # thread name: those who were queued before it came
        self.machine.watchers[address] = self._word_changed

    def state(self):
        parts = self.inside.items(), self.asking.items(), self.behind.items()
        return *map(frozenset, parts), tuple(self.queued)

    def check(self, holds, message):
        if not holds:
            self.scheduler.fail(message)

    def word_state(self, stored=None):
        stored = self.machine.memory.get(self.address, 0) if stored is None else stored
        return self.layout.state_of(self.layout.widen(stored, self.size))

    def _word_changed(self, old, new):
        self.changed(self.scheduler.current.actor, self.word_state(old), self.word_state(new))

    def changed(self, name, before, after):
        pass

    def asks(self, name, mode):
        self.asking[name] = mode
        self.arrives(name)

    def stops_asking(self, name):
        self.asking.pop(name, None)
        self.behind.pop(name, None)

    def arrives(self, name):
        self.behind[name] = frozenset(self.queued) - {name}

    def joined(self, name):
        self.queued.append(name)

    def chosen(self, name):
        pass

    def left_queue(self, name):
        self.queued = [other for other in self.queued if other != name]
        for other, ahead in self.behind.items():
            self.behind[other] = ahead - {name}

    def admitted(self, name):
        self.stops_asking(name)
        self.left_queue(name)

    def is_going_spare(self):
        """Whether those who ask for it have no holder to wait for."""
        return False

    def hands_over(self, name, heir):
        pass

    def interrupted(self, name):
        pass

    def died(self, name):
        self.interrupted(name)
        self.inside.pop(name, None)
        self.admitted(name)


class LockReferee(Referee):
    def __init__(self, world, address, size, has_readers):
        super().__init__(world, address, size)
        self.has_readers = has_readers
        self.exclusive = None  # who the word last let in exclusively, until they leave it
        state = self.word_state()
        # A writer ended inside, and nobody has repaired the data since.
        self.torn = self.is_exclusive(state) or state == self.layout.NOTICE
        self.favourite = None  # the waiter that a holder's policy has chosen
        self.hands_off = world.scenario.options.get("handoff", True)
        self.excused = self.torn  # a notice would be no lie

    def state(self):
        return super().state(), self.exclusive, self.torn, self.excused, self.favourite

    def chosen(self, name):
        if self.hands_off and name in self.queued and self.is_exclusive(self.word_state()):
            self.favourite = name

    def left_queue(self, name):
        if self.favourite == name:
            self.favourite = None
        super().left_queue(name)

    def enters(self, name, mode, told):
        for other, other_mode in self.inside.items():
            shared = other == name or mode == other_mode == "read"
            self.check(shared, f"{name} and {other} are both inside")
        self.check(told or not self.torn, f"{name} was not told of a death inside")
        self.check(self.excused or not told, f"{name} was told of a death, but no writer died")
        self.inside[name] = mode
        self.check_counted()

    def nests(self, name):
        """A handler inside its own thread's hold. Any notice is that hold's to act on."""
        for other in self.inside:
            self.check(other == self.exclusive, f"{name} and {other} are both inside")
        self.inside[name] = "write"
        self.check_counted()

    def hands_over(self, name, heir):
        if self.exclusive == name:
            self.exclusive = heir

    def leaves(self, name, failed=False):
        if self.inside.pop(name, None) == "repair" and not failed:
            self.torn = False

    def died(self, name):
        self.torn = self.torn or self.inside.get(name) == "write"
        super().died(name)

    def interrupted(self, name):
        self.excused = self.excused or self.exclusive == name

    def changed(self, name, before, after):
        if before != after:
            was_exclusive, is_exclusive = self.is_exclusive(before), self.is_exclusive(after)
            mode = self.asking.get(name)
            if (is_exclusive and not was_exclusive) or self.readers(after) > self.readers(before):
                for other in (
                    self.behind.get(name, ()) if self.ordered and mode != "upgrade" else ()
                ):
                    both_read = mode == self.asking.get(other) == "read"
                    self.check(both_read, f"{name} went ahead of {other}, who was queued first")
                # A choice may lapse if its chooser is cut short.
                is_next = self.favourite in (None, name) or self.scheduler.audits_allowed
                self.check(is_next, f"{name} went ahead of {self.favourite}, who was chosen")
                self.admitted(name)
            if was_exclusive and not is_exclusive and after != self.layout.NOTICE:
                self.excused = False
            by_right = mode in ("write", "upgrade") or before == self.layout.NOTICE
            self.exclusive = name if is_exclusive and by_right else None
        self.check_counted()

    def check_counted(self):
        state, modes = self.word_state(), list(self.inside.values())
        all_counted = self.readers(state) >= modes.count("read") == len(modes)
        holders = ", ".join(self.inside)
        self.check(self.is_exclusive(state) or all_counted, f"the word was taken from {holders}")

    def is_going_spare(self):
        state = self.word_state()
        if self.readers(state):
            return set(self.asking.values()) == {"read"}
        return not self.is_exclusive(state)

    def is_exclusive(self, state):
        if self.has_readers:
            return state == self.layout.WRITER
        return state not in (self.layout.FREE, self.layout.NOTICE)

    def readers(self, state):
        return state if self.has_readers and state <= self.layout.MAX_READERS else 0


class PermitReferee(Referee):
    def __init__(self, world, address):
        super().__init__(world, address, 8)
        self.owed = {}  # thread name: the change in the total that its bare call may yet make

    def state(self):
        return super().state(), frozenset(self.owed.items())

    def total(self, state):
        return self.layout.free_of(state) + self.layout.lent_of(state)

    def is_going_spare(self):
        return self.layout.free_of(self.word_state()) > 0

    def enters(self, name):
        self.inside[name] = self.inside.get(name, 0) + 1
        self.check_counted()

    def leaves(self, name):
        self.inside[name] -= 1

    def changed(self, name, before, after):
        change = self.total(after) - self.total(before)
        if change:
            self.check(self.owed.pop(name, 0) == change, f"{name} made or lost a permit")
        if self.layout.lent_of(after) > self.layout.lent_of(before):
            ahead = self.behind.get(name, ())
            enough = self.layout.free_of(after) >= len(ahead)
            self.check(enough, f"{name} went ahead of {', '.join(ahead)}, who was queued first")
            self.admitted(name)
        self.check_counted()

    def check_counted(self):
        lent = self.layout.lent_of(self.word_state())
        self.check(lent >= sum(self.inside.values()), "a permit was taken from its live holder")


class NotificationReferee(Referee):
    def __init__(self, world, address):
        super().__init__(world, address, 4)
        self.notified = set()  # and has yet to return from its wait
        self.buried = set()  # dead before the latest call of notify
        self.owed = {}  # thread name: who was next in line when it was notified
        self.sent = 0  # by the latest call
        self.closed = False  # the scripts' shared flag: no more notifications will come

    def state(self):
        sets = frozenset(self.notified), frozenset(self.buried)
        return super().state(), sets, frozenset(self.owed.items()), self.sent, self.closed

    def left_queue(self, name):
        if name in self.queued:
            self.scheduler.threads[name].timed = False  # taking the mutex back has no timeout
        super().left_queue(name)

    def unnotified(self):
        return [name for name in self.queued if name not in self.notified]

    def chosen(self, name):
        self.check(name not in self.buried, f"a notification was spent on {name}, who was dead")
        if name in self.queued:
            self.check(name == self.unnotified()[0], f"{name} was notified out of order")
        self.notified.add(name)
        self.owed[name] = next(iter(self.unnotified()), None)
        self.sent += 1

    def notifying(self):
        self.sent = 0
        self.buried = {name for name, thread in self.scheduler.threads.items() if thread.ended}

    def has_notified(self, count):
        self.check(self.sent >= count or not self.unnotified(), "notify passed over a live waiter")

    def woke(self, name, notified):
        self.check(notified == (name in self.notified), f"{name}'s wait gave the wrong answer")
        self.notified.discard(name)

    def gave_up(self, name):
        if name in self.notified:
            passed_on = self.owed[name] not in self.unnotified()
            self.check(passed_on, f"{name} was cancelled, and took its notification along")
        self.notified.discard(name)
