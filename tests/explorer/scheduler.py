"""Simulated threads, and every choice that can be made between two of their steps.

A choice is a pair of a verb and a thread's name:

    run      switch to it: a preemption, unless the current thread cannot go on
    die      kill its process
    stop     suspend it for as long as the others have anything to do, audits included
    time     its sleep ends now, by its timeout or by its slice
    raise    an exception surfaces in it, before its next access
    late     the same, but after the access has taken effect
    handle   a signal handler runs in it, and uses locks
    cancel   it is a suspended task, and is cancelled
"""

import itertools
from dataclasses import dataclass

from greenlet import getcurrent, greenlet

BUDGET_OF = {
    "run": "preemptions",
    "die": "deaths",
    "stop": "stops",
    "time": "timers",
    "raise": "exceptions",
    "late": "exceptions",
    "handle": "handlers",
    "cancel": "cancels",
}
MOST_STEPS = 20_000
# Each sleeper gets this many audits while a thread is stopped, and this many in all before it
# counts as hung.
AUDITS_PER_STOP = 2
MOST_AUDITS = 12

_identities = itertools.count(1)  # never reused, so no finalizer mistakes a later run for its own


@dataclass(frozen=True)
class Budget:
    preemptions: int = 0
    deaths: int = 0
    stops: int = 0
    timers: int = 0
    exceptions: int = 0
    handlers: int = 0
    cancels: int = 0


class Interrupt(BaseException):
    """What a signal handler raises."""


class Over(BaseException):
    """Unwinds the threads of a run that has ended."""


class Thread:
    def __init__(self, name, process, body):
        self.name = name
        self.actor = name  # to the referees; a signal handler may have a name of its own
        self.process = process
        self.identity = next(_identities)
        self.greenlet = greenlet(body)
        self.history = 0  # a hash of all that it has seen, which determines all that it will do
        self.clock = 0
        self.ready = None  # while it is blocked: says whether it can go on
        self.deadline = None
        self.timed = False  # its wait has a timeout, so a timer is no audit
        self.sleeps_in = None  # the product's module, while it waits for a post
        self.lingers = False  # until nobody else can run
        self.audits = 0
        self.stopped = False
        self.needs_gil = True  # but not in a kernel's fast path
        self.ended = False
        self.wrote = True  # since it last could have died
        self.handler = None
        self.charmed = False  # it neither dies nor raises
        self.is_ending = False  # so it is not the main thread, where signal handlers run
        self.contender = None
        self.task = None  # if it stands for one
        self.deadline_of_call = None  # of its latest wait at a barrier

    def private_state(self):
        """What it shares with other threads outside the machine's memory."""
        return self.task and self.task.loop.state()

    def can_run(self):
        return not self.is_barred() and (self.ready is None or self.ready())

    def is_barred(self):
        lacks_gil = self.process.gil not in (None, self) and self.needs_gil
        return self.ended or self.stopped or lacks_gil


class Scheduler:
    def __init__(self, strategy, budget):
        self.strategy = strategy
        self.left = dict(vars(budget))
        self.threads = {}
        self.current = None
        self.hub = getcurrent()
        self.exploring = False  # off while the scene is set, and for the final checks
        self.over = False
        self.failure = None
        self.point = 0
        self.chosen = []  # every choice other than the default: enough to replay the run
        self.audits_allowed = False
        self.exceptions_cut_steps = True  # and so, like deaths, may leave work for an audit
        self.on_death = self.on_exception = self.state = None
        self.on_quiet = lambda: None
        self.awaits_time = lambda thread: thread.timed  # so that its timer is no audit

    def run(self):
        """Until every thread has ended, or the run has. True in the first case."""
        following = None
        while not self.over:
            self.current = following or self._pick()
            if self.current is None:
                break
            following = self.current.greenlet.switch()
            if self.current.greenlet.dead:
                self.current.ended = True
        return not self.over

    def finish(self):
        self.over = True
        for thread in list(self.threads.values()):
            if thread.greenlet:
                self.current = thread
                thread.greenlet.throw(Over)

    def fail(self, message):
        if not self.over:
            self.failure = message
            self.end()

    def end(self):
        self.over = True
        if getcurrent() is not self.hub:
            self.hub.switch()

    def step(self, interruptible=False, probed=None):
        """Called before each access. True if an exception is to surface after it."""
        if self.over:
            raise Over
        while self.exploring:
            self.point += 1
            if self.point < self.strategy.next_point:
                self.current.wrote = False
                return False
            if self.point > MOST_STEPS:
                self.fail("the run does not end")
            choice = self._choose(self._options(interruptible, probed), True)
            self.current.wrote = False
            if choice is None:
                return False
            verb, name = choice
            self.left[BUDGET_OF[verb]] -= 1
            if verb in ("raise", "late"):
                self.audits_allowed |= self.exceptions_cut_steps
                self.current.history = hash((self.current.history, verb))
                if verb == "late":
                    return True
                self.interrupt()
            self._act(verb, self.threads[name])
        return False

    def interrupt(self):
        self.on_exception(self.current)
        raise Interrupt

    def block(self, ready, deadline=None):
        thread = self.current
        if not ready():
            thread.ready, thread.deadline = ready, deadline
            self.hub.switch()
            thread.ready = thread.deadline = None

    def give_way(self):
        """A switch that costs no preemption."""
        if self.exploring:
            self.hub.switch()

    def linger(self):
        """Until nobody else can run, and before any time passes."""
        thread = self.current
        thread.lingers = True
        self.block(lambda: not thread.lingers)

    def kill(self, process):
        self.audits_allowed = True
        process.alive = False
        for thread in self.threads.values():
            if thread.process is process and not thread.ended:
                thread.ended = True
                self.on_death(thread)
        if self.current.ended:
            self.hub.switch()

    def cancel(self, thread):
        if thread.task.can_be_cancelled():
            thread.task.cancel()
            self.on_exception(thread)

    def _options(self, interruptible, probed):
        me, left, options = self.current, self.left, []
        for thread in self.threads.values():
            if thread is me:
                continue
            if thread.can_run():
                if left["preemptions"]:
                    options.append(("run", thread.name))
            elif left["timers"] and self._is_asleep(thread):
                options.append(("time", thread.name))
            if left["cancels"] and thread.task and thread.task.can_be_cancelled():
                options.append(("cancel", thread.name))
            # A death shows only in what is left unwritten and in probes, so these times suffice.
            if left["deaths"] and thread.process is probed and not (thread.ended or thread.charmed):
                options.append(("die", thread.name))
        if left["deaths"] and me.wrote and not me.charmed:
            options.append(("die", me.name))
        if left["stops"]:
            options.append(("stop", me.name))
        interruptible = interruptible and not me.is_ending
        if interruptible and left["exceptions"] and not me.charmed:
            options += [("raise", me.name), ("late", me.name)]
        if interruptible and left["handlers"] and me.handler:
            options.append(("handle", me.name))
        return options

    def _choose(self, options, preempting):
        choice = self.strategy.choose(self, options, preempting)
        if choice is not None:
            self.chosen.append((self.point, choice))
        return choice

    def _act(self, verb, thread):
        if verb == "die":
            self.kill(thread.process)
        elif verb == "cancel":
            self.cancel(thread)
        elif verb == "handle":
            thread.history = hash((thread.history, verb))
            handler, thread.handler = thread.handler, None
            handler()
            thread.handler = handler
        elif verb == "stop":
            thread.stopped = True
            self.hub.switch()
        else:
            if verb == "time":
                self._ring(thread)
            self.hub.switch(thread)

    def _is_asleep(self, thread):
        return thread.deadline is not None and not thread.is_barred()

    def _ring(self, thread):
        thread.clock = thread.deadline
        thread.history = hash((thread.history, thread.clock))
        thread.ready = thread.deadline = None

    def _pick(self):
        """Who goes on, now that the current thread cannot. Time passes only when nobody can."""
        living = [thread for thread in self.threads.values() if not thread.ended]
        runnable = [thread for thread in living if thread.can_run()]
        if runnable or not living:
            return self._one_of(runnable)
        sleepers = [thread for thread in living if self._is_asleep(thread)]
        stopped = [thread for thread in living if thread.stopped]
        if not (stopped or self.audits_allowed):
            self.on_quiet()
        lingering = [thread for thread in living if thread.lingers and not thread.stopped]
        if lingering or self.over:
            for thread in lingering:
                thread.lingers = False
            return self._one_of(lingering)
        fewest = min((thread.audits for thread in sleepers), default=MOST_AUDITS)
        if stopped and fewest >= AUDITS_PER_STOP:
            for thread in sleepers:
                if thread.timed:
                    return self.fail(f"a stopped thread keeps {thread.name} past its timeout")
                thread.audits = 0
            for thread in stopped:
                thread.stopped = False
            return self._pick()
        names = ", ".join(thread.name for thread in living)
        if not (stopped or self.audits_allowed):
            sleepers = [thread for thread in sleepers if self.awaits_time(thread)]
            if not sleepers:
                return self.fail(f"a wake-up was lost: only an audit could help {names}")
            fewest = min(thread.audits for thread in sleepers)
        if fewest >= MOST_AUDITS:
            return self.fail(f"no audit helps {names}")
        thread = self._one_of([thread for thread in sleepers if thread.audits == fewest])
        if thread is not None:
            thread.audits += 1
            self._ring(thread)
        return thread

    def _one_of(self, threads):
        if len(threads) > 1 and self.exploring:
            self.point += 1
            if self.point >= self.strategy.next_point:
                self.current = threads[0]
                choice = self._choose([("run", thread.name) for thread in threads[1:]], False)
                if choice is not None:
                    return self.threads[choice[1]]
        return threads[0] if threads and not self.over else None
