"""Kill the users of queues, or the workers of pools: `python -m storm.queues --help`."""

import argparse
import collections
import faulthandler
import math
import random
import sys

import lwshm

from . import display, messages, pools
from .ledger import ViolationError
from .stage import STALL

ROUNDS = {"queues": messages.Round, "pools": pools.Round}


def run(subject, seed, kills, sabotage=False, show=None):
    """The totals. It raises at the first violation, and a hang ends the process."""
    choices, totals = random.Random(seed), collections.Counter()
    while totals["kills"] < kills:
        faulthandler.dump_traceback_later(4 * STALL, exit=True)
        try:
            totals.update(ROUNDS[subject](choices, sabotage).run())
        finally:
            faulthandler.cancel_dump_traceback_later()
        if show:
            show(totals["kills"])
    return totals


def command():
    parser = argparse.ArgumentParser(prog="python -m storm.queues", description=__doc__)
    parser.add_argument("subject", choices=ROUNDS)
    parser.add_argument("--kills", type=int, default=50_000, help="end after this many kills")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--sabotage", action="store_true", help="to see that the storm can fail")
    arguments = parser.parse_args()
    build = "compiled" if lwshm.compiled else "portable"
    print(f"lwshm storm of {arguments.subject}: {build}, seed {arguments.seed}", flush=True)
    try:
        with display.progress("kills", arguments.kills, math.inf) as show:
            totals = run(**vars(arguments), show=show)
    except ViolationError as violation:
        return f"FAILED: {violation}"
    print(*(f"{count:>12,} {name}" for name, count in totals.items()), "no violation", sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(command())
