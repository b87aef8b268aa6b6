"""The kill storm's driver."""

import contextlib
import itertools
import math
import os
import pickle
import time
import warnings

from .board import LULL, PHASES, RUN
from .kinds import LOCKS
from .programme import play_named
from .stage import BUILDS, STALL, Stage
from .worker import Worker

MORTALS = 4  # of each nursery
LULL_EVERY = 3  # seconds


def run(
    builds,
    seed,
    kills=math.inf,
    seconds=math.inf,
    sabotage=None,
    stall=STALL,
    show=None,
    play="locks",
    awaited=(),
):
    """Ends at the first violation. `show` is given the kills so far.

    It goes on past `kills` until each `awaited` count has risen, which a busy machine delays.
    """
    nurseries = BUILDS[builds]
    seats = itertools.count()
    cores = sorted(os.sched_getaffinity(0))
    threads = len(nurseries) * (MORTALS + 2) + bool(sabotage)  # with its witness, and itself
    kind = play_named(play)
    props = kind.make_props()
    with Stage(threads * kind.slots_each, seed, stall) as stage, warnings.catch_warnings():
        worker = Worker(stage.board)
        worker.sit(stage.seat)
        own_part = kind(stage.board, worker, None, props)
        witnesses = [next(seats) for _ in nurseries]
        for position, build in enumerate(nurseries):
            stage.launch(
                "nursery",
                build,
                witnesses=[witnesses[position]],
                mortals=[next(seats) for _ in range(MORTALS)],
                saboteurs=[(next(seats), sabotage)] if sabotage and not position else [],
                cores=cores[position :: len(nurseries)],  # forks cost less if they stay put
                play=play,
                props=pickle.dumps(props).hex(),
            )
        stage.watch(witnesses)
        next_lull = time.monotonic() + LULL_EVERY
        done_before, last_progress = 0, time.monotonic()
        with contextlib.suppress(KeyboardInterrupt):
            while stage.tick():
                done = stage.board.total(*PHASES[1:])
                if show:
                    show(done)
                is_enough = done >= kills and all(map(stage.board.total, awaited))
                if is_enough or time.monotonic() - stage.started >= seconds:
                    break
                if time.monotonic() > next_lull:
                    if done > done_before:
                        done_before, last_progress = done, time.monotonic()
                    elif time.monotonic() - last_progress > STALL:
                        stage.report_hang("the nurseries have stopped killing")
                    lull(stage)
                    next_lull = time.monotonic() + LULL_EVERY
        return stage.finish(own_part.send_home, own_part.check_end)


def lull(stage):
    """The witnesses must get past the dead alone. In the storm, a newcomer may do it for them."""
    stage.board.order = LULL
    goals = {seat: seat.count("rounds") + 2 * LOCKS for seat in stage.watched}
    while stage.tick() and any(seat.count("rounds") < goal for seat, goal in goals.items()):
        pass
    stage.board.order = RUN
