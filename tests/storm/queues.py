"""Kill the users of what `lwshm.sync` makes: `python -m storm.queues --help`."""

import argparse
import collections
import faulthandler
import importlib
import math
import random
import sys

import lwshm

from . import display
from .ledger import ViolationError
from .stage import STALL

# Each has a module with a Round. Only one is imported, since joblib's NumPy starts threads.
SUBJECTS = "queues", "pools", "managers", "pipes", "executors", "installed", "parents"


def run(subject, seed, kills, sabotage=False, show=None):
    """The totals. It raises at the first violation, and a hang ends the process."""
    module = importlib.import_module(f"storm.{'messages' if subject == 'queues' else subject}")
    choices, totals = random.Random(seed), collections.Counter()
    while totals["kills"] < kills:
        faulthandler.dump_traceback_later(4 * STALL, exit=True)
        try:
            totals.update(module.Round(choices, sabotage).run())
        finally:
            faulthandler.cancel_dump_traceback_later()
        if show:
            show(totals["kills"])
    return totals


def command():
    parser = argparse.ArgumentParser(prog="python -m storm.queues", description=__doc__)
    parser.add_argument("subject", choices=SUBJECTS)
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
