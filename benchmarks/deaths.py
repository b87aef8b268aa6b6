"""What recovery costs: the time from a kill to the next holder, and the sleepers' audits."""

import multiprocessing
import os
import random
import signal
import statistics
import time

from results import at_most, percentile

FORK = multiprocessing.get_context("fork")
KILLS = 100
WAIT = 0.2
SLEEPERS = 100
WATCH_SECONDS = 5


def wait_until(condition):
    while not condition():
        time.sleep(0.001)


def hold_for_ever(lock):
    with lock:
        signal.pause()


def report_entry(lock, pipe):
    with lock:
        pipe.send(time.monotonic())


def recovery_ms(lock):
    receiver, sender = FORK.Pipe(duplex=False)
    holder = FORK.Process(target=hold_for_ever, args=(lock,))
    holder.start()
    wait_until(lock.holders)
    waiter = FORK.Process(target=report_entry, args=(lock, sender))
    waiter.start()
    wait_until(lock.waiters)
    time.sleep(WAIT + random.uniform(0, 0.02))  # out of step with the waiter's audits
    killed = time.monotonic()
    os.kill(holder.pid, signal.SIGKILL)
    entered = receiver.recv()
    holder.join()
    waiter.join()
    return (entered - killed) * 1000


def pass_through(lock):
    with lock:
        pass


def cpu_seconds(process):
    with open(f"/proc/{process.pid}/schedstat") as stats:  # in ns, where stat has clock ticks
        return int(stats.read().split()[0]) / 1e9


def sleepers_share(lock):
    sleepers = [FORK.Process(target=pass_through, args=(lock,)) for _ in range(SLEEPERS)]
    with lock:
        for sleeper in sleepers:
            sleeper.start()
        wait_until(lambda: len(lock.waiters()) == SLEEPERS)
        time.sleep(1)  # their sleeps start short
        before = sum(map(cpu_seconds, sleepers))
        time.sleep(WATCH_SECONDS)
        used = sum(map(cpu_seconds, sleepers)) - before
    for sleeper in sleepers:
        sleeper.join()
    return 100 * used / WATCH_SECONDS


def run(segment, directory):
    lock = segment.mutex("mortal", on_owner_death=lambda lock: None)
    times = [recovery_ms(lock) for _ in range(KILLS)]
    yield at_most("SIGKILL to next holder, median", statistics.median(times), "ms", 25)
    yield at_most("SIGKILL to next holder, p99", percentile(times, 0.99), "ms", 300)
    yield at_most(f"{SLEEPERS} sleeping waiters", sleepers_share(lock), "% of a core", 3)
