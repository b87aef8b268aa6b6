"""Kill and stop processes that use a list or a table: `python -m storm.structures --help`."""

import argparse
import contextlib
import itertools
import math
import random
import sys
import time

import lwshm

from . import display
from .board import PHASES
from .nursery import STEPS, WITNESS_REST, Nursery
from .players import PLAYERS
from .stage import BUILDS, STALL, Stage

MORTALS = 3  # of each nursery


def main(board, random, name, structure, sabotage, witness, mortals):
    """A nursery's interpreter starts here."""
    nursery = Nursery(board, random)
    nursery.worker = player = PLAYERS[structure](lwshm.Segment(name, create=False), sabotage)
    steps = [(random.choice(player.ACTIONS), random.randrange(1 << 16)) for _ in range(STEPS)]
    nursery.steps_by_kind = [steps]
    nursery.start_immortal(board.seats[witness], steps, WITNESS_REST)
    nursery.vacant = [board.seats[number] for number in mortals]
    nursery.warm_up(nursery.vacant[0])
    nursery.run()


class StructureStage(Stage):
    def __init__(self, structure, *arguments):
        super().__init__(*arguments)
        self.structure = structure

    def check_locks(self):
        player = PLAYERS[self.structure](self.segment)
        for seat in self.board.seats:
            player.sit(seat)
        player.audit()


def run(structure, builds, seed, kills=math.inf, seconds=math.inf, sabotage=False, show=None):
    """Ends at the first violation. `show` is given the kills so far."""
    nurseries, seats = BUILDS[builds], itertools.count()
    with StructureStage(structure, len(nurseries) * (MORTALS + 2), seed, STALL) as stage:
        witnesses = [next(seats) for _ in nurseries]
        for build, witness in zip(nurseries, witnesses, strict=True):
            stage.launch(
                "structures",
                build,
                name=stage.segment.name,
                structure=structure,
                sabotage=sabotage,
                witness=witness,
                mortals=[next(seats) for _ in range(MORTALS)],
            )
        stage.watch(witnesses)
        with contextlib.suppress(KeyboardInterrupt):
            while stage.tick():
                done = stage.board.total(*PHASES[1:])
                if show:
                    show(done)
                if done >= kills or time.monotonic() - stage.started >= seconds:
                    break
        return stage.finish()


def command():
    parser = argparse.ArgumentParser(prog="python -m storm.structures", description=__doc__)
    parser.add_argument("structure", choices=PLAYERS)
    parser.add_argument("--kills", type=int, default=100_000, help="end after this many kills")
    parser.add_argument("--seconds", type=float, default=math.inf, help="or after this long")
    running = "compiled" if lwshm.compiled else "portable"
    parser.add_argument("--builds", choices=BUILDS, default=running)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--sabotage", action="store_true", help="to see that the storm can fail")
    arguments = parser.parse_args()
    if arguments.kills <= 0 or arguments.seconds <= 0:
        parser.error("a storm's length must be positive")
    print(
        f"lwshm {arguments.structure} storm: {arguments.builds}, seed {arguments.seed}", flush=True
    )
    with display.progress("kills", arguments.kills, arguments.seconds) as show:
        outcome = run(**vars(arguments), show=show)
    rows = [
        ("kills", outcome.kills),
        ("  inside a call", outcome.counts["holding"]),
        ("  after a journalled change took effect", outcome.counts["notices"]),
        ("stops", outcome.counts["stops"]),
        ("steps", outcome.counts["holds"]),
        ("insertions refused as full", outcome.counts["refusals"]),
    ]
    print(display.summary(outcome, rows))
    return bool(outcome.violations)


if __name__ == "__main__":
    sys.exit(command())
