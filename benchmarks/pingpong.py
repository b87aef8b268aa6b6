"""Two processes that take turns through one condition."""

import functools
import mmap
import multiprocessing
import time

from peers import BASELINE
from results import compare, interleave

FORK = multiprocessing.get_context("fork")
TURNS = 5000  # of each player
ROUNDS = 15


def play(condition, turn, player):
    for _ in range(TURNS):
        with condition:
            while turn[0] != player:
                condition.wait()
            turn[0] = 1 - player
            condition.notify()


def rally(condition):
    turn = mmap.mmap(-1, 1)
    partner = FORK.Process(target=play, args=(condition, turn, 1))
    partner.start()
    start = time.perf_counter_ns()
    play(condition, turn, 0)
    elapsed = time.perf_counter_ns() - start
    partner.join()
    return elapsed / TURNS


def run(segment, directory):
    conditions = {BASELINE: FORK.Condition(), "condition": segment.condition("turn")}
    rallies = {name: functools.partial(rally, each) for name, each in conditions.items()}
    return compare("ping-pong round trip", interleave(rallies, ROUNDS), {"condition": 1.5})
