"""What scenarios are written in: the product's calls, each reported to the referee."""

import contextlib
import traceback

from .scheduler import Interrupt, Over


class Contender:
    def __init__(self, world, name, process):
        self.world = world
        self.name = name
        self.process = process
        self.thread = None
        self.handles = {}

    def live(self, script):
        try:
            script(self)
        except (Interrupt, Over):
            pass
        except Exception:
            with contextlib.suppress(Over):
                self.world.scheduler.fail(f"{self.name} raised:\n{traceback.format_exc()}")

    def referee(self, number=0):
        return self.world.referees[8 * number]

    def handle(self, number=0):
        if number not in self.handles:
            repair = (lambda _: self.repair(number)) if self.world.scenario.repairs else None
            name = self.thread.name
            self.handles[number] = self.world.make_handle(name, self.process, number, repair)
        return self.handles[number]

    def lock(self, number, mode):
        whole = self.handle(number)
        lock = getattr(whole, "reader" if mode == "read" else "writer", whole)
        self.process.scope.registry.known()  # as after earlier use, the fast paths will find it
        return lock

    @contextlib.contextmanager
    def asking(self, referee, mode, timeout):
        timed, self.thread.timed = self.thread.timed, timeout is not None
        referee.asks(self.name, mode)
        try:
            yield
        finally:
            self.thread.timed = timed
            self.thread.audits = 0
            referee.stops_asking(self.name)

    # Mutexes and read-write locks.

    def read(self, number=0, timeout=None, inside=None):
        return self.use(number, "read", timeout, inside)

    def write(self, number=0, timeout=None, inside=None):
        return self.use(number, "write", timeout, inside)

    def use(self, number, mode, timeout, inside):
        """Take the lock, do `inside` or else one step of work, and release it."""
        lock = self.lock(number, mode)
        with self.asking(self.referee(number), mode, timeout):
            if not lock.acquire(timeout=timeout):
                return False
        self.stay(number, mode, inside)
        return True

    def stay(self, number, mode, inside):
        lock, referee = self.lock(number, mode), self.referee(number)
        told = not self.world.scenario.repairs and lock.owner_died
        referee.enters(self.name, "repair" if told else mode, told)
        try:
            (inside or Contender.work)(self)
        except Interrupt:
            referee.leaves(self.name, failed=True)
            lock.__exit__(Interrupt, None, None)
            raise
        referee.leaves(self.name)
        lock.__exit__(None, None, None)

    def repair(self, number):
        referee = self.referee(number)
        referee.enters(self.name, "repair", told=True)
        try:
            self.work(interruptible=True)
        except Interrupt:
            referee.leaves(self.name, failed=True)
            raise
        referee.leaves(self.name)

    def nest(self):
        with self.handle():
            self.work()

    def hand_over_hand(self, *numbers):
        """Take each lock while holding the one before. A try, so that they may go round."""
        held = []
        try:
            for number in numbers:
                with self.asking(self.referee(number), "write", 0):
                    if not self.lock(number, "write").acquire(timeout=0):
                        break
                self.referee(number).enters(self.name, "write", told=False)
                held.append(number)
                self.work()
                if len(held) == 2:
                    self.let_go(held.pop(0))
        except Interrupt:
            self.die()  # one inside the release would leave the other lock held
        self.let_go(*held)

    def let_go(self, *numbers):
        for number in numbers:
            self.referee(number).leaves(self.name)
            self.lock(number, "write").release()

    def upgrade(self, timeout=None):
        with self.asking(self.referee(), "upgrade", timeout):
            if not self.handle().upgrade(timeout):
                return
        self.referee().enters(self.name, "write", told=False)
        self.work()

    def downgrade(self):
        self.referee().inside[self.name] = "read"
        self.handle().downgrade()
        self.work()

    def request(self, number=0, meanwhile=None, timeout=None):
        """Request the lock, do something else, and then wait; cancel if the time runs out."""
        with self.asking(self.referee(number), "write", timeout):
            request = self.lock(number, "write").request()
            try:
                (meanwhile or Contender.pause)(self)
                granted = request.wait(timeout)
            except Interrupt:
                request.cancel()
                raise
            if not granted:
                request.cancel()
                return
        self.stay(number, "write", None)

    # Semaphores.

    def borrow(self, timeout=None, inside=None):
        semaphore, referee = self.lock(0, "read"), self.referee()
        block = semaphore if timeout is None else semaphore.hold(timeout)
        try:
            with self.asking(referee, "permit", timeout):
                block.__enter__()
        except TimeoutError:
            return
        referee.enters(self.name)
        try:
            (inside or Contender.work)(self)
        except Interrupt:
            referee.leaves(self.name)
            block.__exit__(Interrupt, None, None)
            raise
        referee.leaves(self.name)
        block.__exit__(None, None, None)

    def take(self, timeout=None):
        self.referee().owed[self.name] = -1
        with self.asking(self.referee(), "permit", timeout):
            taken = self.handle().acquire(timeout=timeout)
        untouched = self.referee().owed.pop(self.name, 0)
        self.referee().check(taken != bool(untouched), "acquire gave the wrong answer")
        return taken

    def put(self, count=1):
        self.referee().owed[self.name] = count
        self.handle().release(count)
        self.referee().check(self.name not in self.referee().owed, "release added nothing")

    def give_one(self):
        """As a `sync.Semaphore` is released."""
        self.referee().owed[self.name] = 1
        self.world.product.semaphore.give_one(self.handle(), 99, False)
        self.referee().check(self.name not in self.referee().owed, "release added nothing")

    # Monitors, from inside.

    def sleepers(self):
        return self.world.referees[4]

    def wait(self, timeout=None):
        if self.sleepers().closed:
            return
        self.referee().leaves(self.name)
        with self.asking(self.referee(), "write", timeout):
            notified = self.handle().wait(timeout)
        self.referee().enters(self.name, "write", told=False)
        self.sleepers().woke(self.name, notified)

    def notify(self, count=1):
        self.sleepers().notifying()
        self.handle().notify(count)
        self.sleepers().has_notified(count)

    def unless_deserted(self, script):
        """From outside, as a `sync.Condition` notifies."""
        if not self.world.product.condition.is_deserted(self.handle()):
            script(self)

    # Setting the scene, outside the product.

    def work(self, interruptible=False):
        self.thread.wrote = True
        self.thread.history = hash((self.thread.history, "work"))
        if self.world.scheduler.step(interruptible):
            self.world.scheduler.interrupt()
        self.thread.wrote = True

    def pause(self):
        """A point at which a switch costs no preemption."""
        self.world.machine.yield_cpu()

    def until(self, condition):
        self.thread.history = hash((self.thread.history, "until"))
        self.world.scheduler.block(condition)
        self.thread.history = hash((self.thread.history, "then"))

    def linger(self):
        self.thread.history = hash((self.thread.history, "linger"))
        self.world.scheduler.linger()
        self.thread.history = hash((self.thread.history, "then"))

    def doze(self):
        """Until time passes, so that the others' timers may ring first at no cost."""
        thread = self.thread
        thread.timed = True
        self.world.scheduler.block(lambda: False, thread.clock + 1)
        thread.timed, thread.audits = False, 0

    def announce(self, news):
        self.world.news.add(news)
        self.pause()

    def has_heard(self, news):
        """Or never will, since everyone else has ended."""
        threads = self.world.scheduler.threads.values()
        return news in self.world.news or sum(not thread.ended for thread in threads) == 1

    def was_served(self, name):
        return self.has_ended(name) or "served" in self.world.news

    def has_ended(self, name):
        return self.world.scheduler.threads[name].ended

    def is_asleep(self, name):
        """In a queue, or else past caring."""
        return self.has_ended(name) or self.world.scheduler.threads[name].deadline is not None

    def is_inside(self, name):
        return self.has_ended(name) or self.referee().inside.get(name)

    def is_asleep_or_inside(self, name):
        return self.is_asleep(name) or self.is_inside(name)

    def is_recounting(self, name):
        return self.has_ended(name) or self.world.is_in_function(name, "recount")

    def die(self, name=None):
        scheduler = self.world.scheduler
        scheduler.kill(scheduler.threads[name or self.name].process)

    def end_thread(self):
        """What the thread-end hook does."""
        registry = self.process.scope.registry
        self.thread.is_ending = self.world.scheduler.audits_allowed = True
        self.world.tell_referees("died", self.name)
        registry.on_thread_exit(registry.known())
        raise Over
