"""Forked processes that die young, beside a few survivors who must always get on."""

import contextlib
import os
import signal
import time
import warnings
from multiprocessing import connection

import lwshm
from lwshm import sync

from .ledger import check, counters, doom, hasten, spare
from .stage import STALL
from .system import die_with

AT_ONCE = 4
MOST_SURVIVORS = 4
FIRST_PACE = 8  # until its first step, which may have to wait for a death to be noticed


class Crowd:
    """A role is one step, which its process repeats. It is given the number of that life."""

    def __init__(self, lives, pace=1, disturb=lambda mortals: None):
        self.lives, self.pace, self.disturb = lives, pace, disturb
        self.size = lives + MOST_SURVIVORS
        self.steps = counters(self.size)
        self.mortals, self.survivors = {}, {}  # by life
        self.kills = 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in *self.mortals.values(), *self.survivors.values():
            process.kill()
            process.join()

    def add_survivor(self, role):
        life = self.lives + len(self.survivors)
        self.survivors[life] = self.start(life, role)

    def live_and_die(self, choose_role):
        for life in range(self.lives):
            self.mortals[life] = self.start(life, choose_role())
            self.disturb(self.mortals.values())
            self.bury_down_to(AT_ONCE - 1)
        self.bury_down_to(0)

    def start(self, life, role):
        process = sync.get_context("fork").Process(target=self.live, args=(life, role, os.getpid()))
        process.start()
        return process

    def live(self, life, role, parent):
        die_with(parent)
        is_mortal = life < self.lives
        if is_mortal:
            doom(FIRST_PACE)
        try:
            while True:
                role(life)
                self.steps[life] += 1
                if is_mortal and self.steps[life] == 1:
                    hasten(self.pace)
        finally:
            spare()  # so that a kill does not hide the exception

    def bury_down_to(self, count):
        while len(self.mortals) > count:
            ended = connection.wait([each.sentinel for each in self.mortals.values()])
            for life in [life for life, each in self.mortals.items() if each.sentinel in ended]:
                self.bury(life, self.mortals.pop(life))

    def bury(self, life, process):
        process.join()
        check(process.exitcode == -signal.SIGKILL, f"life {life} ended with {process.exitcode}")
        process.close()
        self.kills += 1

    def wait_until(self, condition, complaint):
        deadline = time.monotonic() + STALL
        while not condition():
            check(all(each.is_alive() for each in self.survivors.values()), "a survivor has failed")
            check(time.monotonic() < deadline, complaint)
            time.sleep(0.001)

    def await_progress(self, prompt=lambda: None):
        before = {life: self.steps[life] for life in self.survivors}

        def has_each_got_on():
            prompt()
            return all(self.steps[life] > steps + 1 for life, steps in before.items())

        self.wait_until(has_each_got_on, "a survivor is stuck")

    def kill_survivors(self):
        while self.survivors:
            life, process = self.survivors.popitem()
            process.kill()
            self.bury(life, process)


@contextlib.contextmanager
def deaths_expected():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lwshm.OwnerDiedWarning)
        yield
