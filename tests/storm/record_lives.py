"""The processes of the records storm: those that are killed, interrupted, or left to survive."""

import asyncio
import contextlib
import functools
import gc
import os
import signal
import sys
import threading
import time
import traceback

import lwshm
from lwshm._memory import layout
from lwshm._protocol import survey
from lwshm.segment import attachment_of

from .nursery import SLOWNESS, WITNESS_REST, between
from .record_books import BENCH, ELSEWHERE, ENTERING, HOLDING, INSIDE, LEAVING, OPENING, PHASES
from .record_steps import REFUSALS, STEPS, Clerk, Interrupt
from .system import Timer

# A signal comes so long after a phase begins: most phases are too short to be hit often by chance.
AIMS = {
    ENTERING: (0.000_002, 0.000_3 * SLOWNESS),
    INSIDE: (0.000_005, 0.000_2),
    LEAVING: (0.000_001, 0.000_04 * SLOWNESS),
    OPENING: (0.000_05, 0.002),
    HOLDING: (0.000_002, 0.000_2 * SLOWNESS),
}
TARGETS = (ENTERING,) * 7 + (INSIDE,) * 3 + (LEAVING,) * 7 + (OPENING,) * 1 + (HOLDING,) * 2
LONGEST_LIFE = 0.03 * SLOWNESS
# A second exception can cut the portable build's undoing before it begins. In CPython 3.10 it can
# skip any `__exit__`.
MOST_SHOTS = 3 if lwshm.compiled and sys.version_info >= (3, 11) else 1
TASK_SHARE = 0.15  # of the rounds
killer, alarm = Timer(signal.SIGKILL), Timer(signal.SIGALRM)


def step_for(random, phase):
    """One that is likely to have this phase."""
    return {OPENING: Clerk.reopen, HOLDING: Clerk.hold}.get(phase) or random.choice(STEPS)


def take_aim(clerk, timer, phase):
    clerk.trigger = functools.partial(timer.start, between(clerk.random, *AIMS[phase]))
    clerk.aim = phase


def mortal(era, seat, random):
    gc.disable()
    killer.create()
    killer.start(LONGEST_LIFE * (0.05 + random.random()))
    clerk, phase, chance = Clerk(era, seat, random), random.choice(TARGETS), random.random()
    if chance < 0.04:
        in_tasks(era, seat, random, 1000)
    elif chance < 0.08:
        in_threads(era, seat, random, 1000)
    for _ in range(random.randrange(3)):  # or its first page faults would take most of the kills
        clerk.perform(random.choice(STEPS))
    take_aim(clerk, killer, phase)
    while True:
        clerk.perform(step_for(random, phase))


def survivor(era, seat, random):
    """It has no timer to rescue it from a hang."""
    clerk = Clerk(era, seat, random)
    while not era.notes.is_ending[0]:
        chance = random.random()
        if chance < 0.05:
            in_tasks(era, seat, random, 3)
        elif chance < 0.1:
            in_threads(era, seat, random, 3)
        else:
            for _ in range(3):
                clerk.perform(random.choice(STEPS))
        clerk.count("rounds of the survivor")
        time.sleep(WITNESS_REST)
    check_nothing_held(era, seat, "the survivor")


def in_tasks(era, first_seat, random, steps):
    async def work(clerk):
        for _ in range(steps):
            await clerk.perform_in_task()

    async def main():
        await asyncio.gather(*(work(Clerk(era, first_seat + n, random)) for n in range(BENCH)))

    asyncio.run(main())


def in_threads(era, first_seat, random, steps):
    def work(clerk):
        for _ in range(steps):
            clerk.perform(random.choice(STEPS))

    own, *others = (Clerk(era, first_seat + n, random) for n in range(BENCH))
    era.thread_seats = [clerk.seat for clerk in others]
    threads = [threading.Thread(target=work, args=(clerk,)) for clerk in others]
    for thread in threads:
        thread.start()
    work(own)
    for thread in threads:
        thread.join()
    era.thread_seats = ()


def has_any_lock(segment):
    locks = survey.of_every_lock(attachment_of(segment).slots).values()
    fields = {p.pid_field for lock in locks for p in (*lock.holders, *lock.waiters, *lock.patient)}
    return os.getpid() in map(layout.pid_of, fields)


def check_nothing_held(era, seat, who, may_keep_catalogue=False):
    if not has_any_lock(era.segment):  # a snapshot takes longer than a round of interrupts
        return
    for lock in era.segment.snapshot().locks:
        for party in (*lock.holders, *lock.waiters, *lock.patient):
            if party.pid != os.getpid():
                continue
            if lock.name == "(catalogue)" and may_keep_catalogue:
                era.notes.add(seat, "catalogue locks kept by the portable build")
                os._exit(0)  # which frees it
            era.notes.fail(f"leak: {who} left {lock.name} to {party}")


class Target:
    """Its signal handlers raise."""

    def __init__(self, era, seat, random):
        self.era, self.clerk, self.random = era, Clerk(era, seat, random), random
        self.notes, self.loop = era.notes, asyncio.new_event_loop()
        self.shots = 0  # yet to land in this round
        self.landed = []  # the phase, file and line of each
        alarm.create()
        signal.signal(signal.SIGALRM, self.handle)

    def handle(self, number, frame):
        if not self.shots:
            return
        codes = {each.f_code for each, _ in traceback.walk_stack(frame)}
        is_in_a_step = self.repeat.__code__ in codes or self.repeat_async.__code__ in codes
        if self.handle.__code__ in codes or not is_in_a_step:
            alarm.start(0.000_05)
        elif self.clerk.is_shielded:
            alarm.start(between(self.random, 0.000_02, 0.000_1))
        else:
            phase = self.notes.phases[self.clerk.seat]
            self.landed.append((PHASES[phase], frame.f_code.co_filename, frame.f_lineno))
            self.shots -= 1
            if self.shots:
                alarm.start(between(self.random, 0.000_003, 0.000_05))
            raise Interrupt

    def repeat(self, phase):
        clerk = self.clerk
        take_aim(clerk, alarm, phase)
        while not self.landed:
            step = step_for(self.random, phase)
            if self.era.sabotage == "never-end":
                clerk.begin(phase)
                step = Clerk.leak
            # The portable build promises a plain `with` less than it does a transaction.
            if lwshm.compiled or step is not Clerk.hold:
                clerk.perform(step)
            # CPython 3.12 can overlook a signal that comes just as a handler ends, until this.
            signal.pthread_sigmask(signal.SIG_BLOCK, ())

    async def repeat_async(self, phase):
        clerk = self.clerk
        take_aim(clerk, alarm, phase)
        while not self.landed:
            try:
                await self.random.choice((clerk.write_async, clerk.read_async))()
            except REFUSALS as error:
                clerk.count_refusal(error)

    def run_round(self):
        phase = self.random.choice(TARGETS)
        if phase == HOLDING and not lwshm.compiled:
            self.clerk.perform(Clerk.hold)
        elif phase in (ENTERING, INSIDE, LEAVING) and self.random.random() < TASK_SHARE:
            self.loop.run_until_complete(self.run_round_in_task(phase))
        else:
            with self.interrupted():
                self.repeat(phase)

    async def run_round_in_task(self, phase):
        """The checks are in the task too, since its end would free what it had leaked."""
        with self.interrupted():
            await self.repeat_async(phase)
        self.notes.add(self.clerk.seat, "interrupts of a task", len(self.landed))

    @contextlib.contextmanager
    def interrupted(self):
        self.shots, self.landed = self.random.randint(1, MOST_SHOTS), []
        try:
            yield
        except Interrupt:
            pass
        except Exception:
            self.notes.fail(f"error after {self.landed}: {traceback.format_exc()}")
        finally:
            self.shots = 0
            alarm.start(0)
        self.clerk.begin(ELSEWHERE)
        for name, *_ in self.landed:
            self.clerk.count("interrupts")
            self.clerk.count(f"interrupts {name}")
        # As the manual says of opening anything in the portable build.
        is_excused = not lwshm.compiled and self.landed[0][0] == PHASES[OPENING]
        check_nothing_held(self.era, self.clerk.seat, f"interrupts at {self.landed}", is_excused)


def target(era, seat, random):
    own = Target(era, seat, random)
    while not era.notes.is_ending[0]:
        own.run_round()
