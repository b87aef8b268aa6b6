"""One run of a scenario on a channel, with every message and task accounted for."""

import contextlib
import traceback

from . import channel_kernel
from .machine import Machine
from .scheduler import Interrupt, Over, Scheduler, Thread
from .world import Process

FOREVER = (1 << 63) - 1
BRIEF = 1e-3  # seconds; less than a slice
NO_MAXSIZE = 99
LENGTH = 2  # enough to be torn
LENGTHS = {"m": 9, **dict.fromkeys("xyX", 105)}  # a word longer; more than the largest ring takes
# Rings of four short packets, and no spinning, which would hide a lost wake-up.
SMALL_RINGS = (
    ("sync._channel.board", "UNIT = 1 << 16", "UNIT = 32"),
    ("sync._channel.rings", "SMALLEST = 1 << 18", "SMALLEST = 128"),
    ("sync._channel.board", "LARGEST = 1 << 25", "LARGEST = 128"),
    ("sync._channel.rings", "FIRST_RESERVE = 4096", "FIRST_RESERVE = 32"),
    ("sync._channel.channel", "LONGEST_SPIN, PAUSES = 50_000", "LONGEST_SPIN, PAUSES = 0"),
)


def frames_of(item):
    """Each letter is a message. `v` and `w` are wide, with a second frame; see LENGTHS too."""
    body = item.encode() * LENGTH
    return [body, body] if item in "vw" else [body.ljust(LENGTHS.get(item, 0))]


class User:
    """A process. Its script is calls like "put a; get", each of which is a method here."""

    def __init__(self, world, name):
        self.world = world
        self.name = name
        self.process = Process()
        product = world.product
        board = product.board.Board(world.file, 1)
        local = product.local.LocalState(board, world.scenario.has_tasks)
        self.channel = product.channel.Channel(local, world.pipe)
        self.outlet = product.outbox.Outlet(
            self.channel, world.scenario.maxsize, lambda error, _: world.fail(repr(error))
        )
        self.outbox = None
        self.seat = None  # if it is a pool's worker
        self.is_finished = False

    def run(self, script):
        for call in filter(None, script.split(";")):
            method, *arguments = call.split()
            self.world.scheduler.current.audits = 0
            getattr(self, method)(*arguments)

    @contextlib.contextmanager
    def timed(self, timeout):
        thread = self.world.scheduler.current
        thread.timed = timeout is not None
        try:
            yield
        finally:
            thread.timed = False

    def send(self, item):
        self.channel.send(self.world.encode(item), FOREVER)

    def put(self, item, timeout=None):
        world = self.world
        if self.outbox is None:
            self.outbox = world.product.outbox.Outbox(self.channel.new_seat())
        with self.timed(timeout):
            is_admitted = self.outbox.put(self.outlet, item, True, timeout)
        if is_admitted and item not in world.sent:
            world.open_tasks[item] = self.name
        return is_admitted

    def borrow(self):
        self.channel.is_borrowed = True

    def timed_put(self, item):
        self.put(item, BRIEF)

    def feed(self):
        """The feeder thread. It takes the outbox's lock only once that is free."""
        scheduler = self.world.scheduler

        def has_backlog():
            return self.outbox is not None and bool(self.outbox.backlog)

        while not self.is_finished or has_backlog():
            scheduler.block(lambda: has_backlog() or self.is_finished)
            if has_backlog():
                while self.outbox.sending.locked():
                    scheduler.block(lambda: not self.outbox.sending.locked())
                self.world.outgoing[scheduler.current.name] = self.outbox.backlog[0].item
                self.outbox.send_oldest()

    def get(self, timeout=None):
        """False once nothing can come."""
        wait = FOREVER if timeout is None else int(timeout * 1e9)
        try:
            with self.timed(timeout):
                if self.seat is None:
                    message = self.channel.receive(wait)
                else:
                    message = self.channel.receive_in(self.seat, wait)
        except EOFError:
            return False
        if message is not None:
            self.world.note_received(message)
        return message is not None

    def timed_get(self):
        self.get(BRIEF)

    def drain(self):
        while self.get():
            self.world.scheduler.current.audits = 0
            self.done()

    def done(self):
        tasks = self.world.open_tasks
        for item in [item for item in tasks if tasks[item] == f"{self.name} owes"][:1]:
            self.world.close_task(item)
            self.world.check(self.channel.report_done(), "task_done() was refused")

    def join(self):
        world = self.world
        world.was_all_done = world.is_all_done()
        world.check(self.channel.await_all_done(), "join() could not tell")
        world.check(world.was_all_done, f"join() returned with {world.open_tasks} not done")

    def size(self):
        before = {item for _, item in self.world.pipe.entries}
        size = self.channel.size()
        throughout = before & {item for _, item in self.world.pipe.entries}
        self.world.check(size >= len(throughout), f"qsize() is {size}, with {throughout} waiting")

    def sweep(self):
        self.world.product.sweeps.sweep(self.channel.board, self.channel.pipe, None)

    def work(self):
        self.seat = self.channel.claim_set_aside(0)

    def take_stock(self):
        """A newcomer, after all the others."""
        world, waiting = self.world, len(self.world.pipe.entries)
        self.check_label()
        world.check(self.channel.size() == waiting, f"qsize() is not {waiting}, as it should be")
        self.drain()
        world.check(self.channel.size() == 0, "qsize() is not 0 for an empty queue")
        if world.scenario.has_tasks:
            left = world.product.unfinished.count(self.channel.board)
            world.check(left == len(world.open_tasks), f"{left} tasks are left: {world.open_tasks}")
        self.sweep()
        world.check(not world.file.reserved, "an empty queue keeps memory")
        for item in "XYZ":  # the first needs a ring with nothing left in it
            world.check(self.put(item, 0) and self.get(0), f"no room for {item} in an empty queue")
        if world.scenario.maxsize != NO_MAXSIZE:
            accepted = sum(self.put(item, 0) for item in "12345")
            world.check(accepted == world.scenario.maxsize, f"it has room for {accepted}")

    def check_label(self):
        for user in self.world.users.values():
            if user.seat is not None and not user.process.alive:
                label, taken = self.channel.last_label_at(0), self.world.last_taken.get(user.name)
                self.world.check(label == ord(taken or "\0"), f"label {label} is not {taken}'s")


class ChannelWorld:
    def __init__(self, product, scenario, strategy, budget):
        self.product = product
        self.scenario = scenario
        self.scheduler = Scheduler(strategy, budget)
        self.machine = Machine(product, self.scheduler, scenario.native)
        self.pipe, self.file = channel_kernel.Pipe(self), channel_kernel.MemoryFile(self)
        self.users = {}
        self.outgoing = {}  # by thread: the item that it is sending
        self.last_taken = {}  # by thread
        self.sent = []
        # By item: its sender, "the pipe", its receiver, "X owes" or "X dropped".
        self.open_tasks = {}
        self.was_all_done = False
        self.scheduler.on_death = self.died
        self.scheduler.on_exception = self.interrupted
        self.scheduler.state = self.state
        # Only the lookout is woken when the last writer closes.
        self.scheduler.awaits_time = lambda thread: thread.timed or self.is_at_end_of_file()
        product.encoding.pickler_of_queues = lambda: None
        product.encoding.encode = lambda pickler, item: self.encode(item)
        # Nothing reads the signs, and their times would keep equal states apart.
        product.signs.name_owner = product.signs.WaitSign.put_up = lambda *_: None
        product.signs.own_pid_field = lambda: 1
        board = product.board
        self.file.reserve(0, board.HEADER_SIZE + board.SEAT_SIZE)  # the header's page has that seat
        has_worker = any("work" in script for script in scenario.contenders.values())
        self.machine.write(channel_kernel.FILE + board.SEATS_SET_ASIDE, int(has_worker))
        self.machine.constant.add(channel_kernel.FILE + board.SEATS_SET_ASIDE)

    def check(self, holds, message):
        if not holds:
            self.fail(message)

    def fail(self, message):
        self.scheduler.fail(message)

    def current_user(self):
        return self.users[self.scheduler.current.name[0]]

    def encode(self, item):
        pickle, *buffers = frames_of(item)
        message = self.product.messages.Message([pickle], buffers)
        message.label = ord(item)
        self.outgoing[self.scheduler.current.actor] = item
        return message

    def have_senders_ended(self):
        threads = self.scheduler.threads.values()
        return all(thread.ended for thread in threads if thread.name[0] in self.senders)

    def is_at_end_of_file(self):
        return self.have_senders_ended() and not self.pipe.entries

    # ---- What the kernel and the users report

    def note_sent(self, waiting):
        item = self.outgoing[self.scheduler.current.actor]
        self.check(item not in self.sent, f"{item} was sent twice")
        self.check(waiting <= self.scenario.maxsize, f"{waiting} messages are past the maxsize")
        script = self.scenario.contenders.get(self.current_user().name, "")
        later = script.partition(f" {item}")[2].replace(";", " ").split()
        self.check(not set(later) & set(self.sent), f"{item} was passed by a later message")
        self.sent.append(item)
        self.open_tasks[item] = "the pipe"
        return item

    def note_taken(self, item):
        name = self.scheduler.current.name
        self.last_taken[name] = item
        self.open_tasks[item] = name

    def note_received(self, message):
        name = self.scheduler.current.name
        item, frames = self.last_taken[name], [*message.pieces, *message.buffers]
        self.check((frames, message.label) == (frames_of(item), ord(item)), f"{item} came torn")
        if self.scenario.has_tasks:
            self.open_tasks[item] = f"{name} owes"
        else:
            self.close_task(item)

    def close_task(self, item):
        del self.open_tasks[item]
        self.was_all_done |= self.is_all_done()

    def is_all_done(self):
        return all(place.endswith(" dropped") for place in self.open_tasks.values())

    def interrupted(self, thread):
        """A `get` that raises has lost its message. That may count as a task, but need not."""
        item = self.last_taken.get(thread.name)
        if self.open_tasks.get(item) == thread.name:
            self.open_tasks[item] = f"{thread.name} dropped"
            self.was_all_done |= self.is_all_done()

    def died(self, thread):
        for item, place in list(self.open_tasks.items()):
            if place.split()[0] == thread.name:
                self.close_task(item)

    def state(self):
        threads = tuple(
            thread.process.alive
            if thread.ended
            else (thread.history, thread.audits, thread.stopped, thread.ready is None)
            for thread in self.scheduler.threads.values()
        )
        outboxes = [user.outbox for user in self.users.values() if user.outbox]
        local = [(len(outbox.backlog), outbox.sending.locked()) for outbox in outboxes]
        facts = frozenset(self.open_tasks.items()), self.was_all_done, self.file.reserved, *local
        return self.machine.digest, threads, facts, self.scheduler.audits_allowed

    # ---- The run

    def run(self):
        """What went wrong, or None."""
        scheduler, scripts = self.scheduler, self.scenario.contenders
        self.senders = {
            name for name in scripts if "put" in scripts[name] or "send" in scripts[name]
        }
        try:
            for name, script in scripts.items():
                self.enrol(name, script)
            scheduler.exploring = True
            if scheduler.run():
                scheduler.exploring = False
                self.users["Z"] = newcomer = User(self, "Z")
                self.start(newcomer, "Z", newcomer.take_stock)
                scheduler.run()
        finally:
            scheduler.finish()
        return scheduler.failure

    def enrol(self, name, script):
        """What stands before a "|" happens first, undisturbed. "I" and "J" are immortal."""
        self.users[name] = user = User(self, name)
        opening, _, rest = script.rpartition("|")

        def live():
            try:
                user.run(rest)
            except Interrupt:  # the program ends on it, as most do
                self.scheduler.kill(user.process)
            user.is_finished = True

        thread = self.start(user, name, live)
        thread.charmed = name in "IJ"
        user.run(opening)
        if self.scenario.handler and len(self.users) == 1:
            thread.handler = lambda: self.handle(user, thread)
        if "put" in script:
            self.start(user, f"{name}'s feeder", user.feed).is_ending = True  # so no signals

    def handle(self, user, thread):
        thread.actor, was_timed = f"{thread.name}'s handler", thread.timed
        try:
            user.run(self.scenario.handler)
        finally:
            thread.actor, thread.timed = thread.name, was_timed

    def start(self, user, name, script):
        def body():
            try:
                script()
            except Over:
                pass
            except Exception:
                with contextlib.suppress(Over):
                    self.fail(f"{name} raised:\n{traceback.format_exc()}")

        thread = Thread(name, user.process, body)
        self.scheduler.threads[name] = self.scheduler.current = thread
        return thread
