"""What must hold of the sleepers whenever nobody can run, in a run that has had no fault.

A patient sleeper's timer would hide a lost wake-up, so the word is looked at before any is rung.
"""

import math

PATIENT, NAPPING, QUEUED = "patience", "spinning", "waiting"  # the modules that they sleep in


class Sleepers:
    def __init__(self, world):
        self.world = world
        world.machine.on_wake = self.wakes
        world.scheduler.on_quiet = self.check
        world.scheduler.awaits_time = self.awaits_time

    def wakes(self, thread):
        """It must not pass those who queued while it slept outside."""
        if thread.sleeps_in in (PATIENT, NAPPING):
            for referee in self.world.referees.values():
                if thread.actor in referee.asking:
                    referee.arrives(thread.actor)

    def awaits_time(self, thread):
        """A timeout, a nap beside a saturated lock, and the end of patience are no audits."""
        if thread.sleeps_in == PATIENT and self.world.scenario.patience[thread.name] != math.inf:
            return True
        return thread.timed or thread.sleeps_in == NAPPING

    def check(self):
        threads = [thread for thread in self.world.scheduler.threads.values() if not thread.ended]
        for referee in self.world.referees.values():
            askers = [thread for thread in threads if thread.actor in referee.asking]
            self.check_none_is_forgotten(referee, askers)
            if self.world.scenario.long_queues:
                self.check_holder_is_watched(referee, askers)

    def check_none_is_forgotten(self, referee, askers):
        if any(thread.sleeps_in == NAPPING for thread in askers) or not referee.is_going_spare():
            return
        names = ", ".join(thread.name for thread in askers if thread.sleeps_in in (PATIENT, QUEUED))
        referee.check(not names, f"a wake-up was lost: there is room, and yet {names} sleep")

    def check_holder_is_watched(self, referee, askers):
        """Those far back sleep long, but not all of a queue may: a death would go unnoticed."""
        sleeps = [thread.deadline - thread.clock for thread in askers if thread.sleeps_in == QUEUED]
        is_watched = min(sleeps, default=0) <= self.world.product.handoff.FRONT_SLICE
        referee.check(is_watched, "nobody in the queue watches the holder")
