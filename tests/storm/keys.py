"""Kill, stop and interrupt processes that use keyed locks: `python -m storm.keys --help`."""

import argparse
import collections
import math
import random
import sys

import lwshm

from . import display, kills
from .key_plays import RAISE, TAKE_ANOTHER, Keys
from .stage import BUILDS, STALL, Outcome

MODES = ("hot", "endless", "crowded", "private")
ROWS = {
    "handlers that raised": RAISE,
    "handlers that locked": TAKE_ANOTHER,
    "tries of private keys": "private tries",
    "  beside a stopped worker": "tries beside the stopped",
    "kills after a table grew": "kills after growth",
    "kills after it gave notices up": "kills after forgetting",
    "keys audited at the end": "keys audited",
}


def run(mode, builds, seed, goal, era, sabotage, stall, show=None):
    """Each era has a new segment. A table grows only once, and in the end has every bit set."""
    counts, reports, seconds = collections.Counter(), [], 0
    while (done := Outcome(counts, reports, seconds)).kills < goal and not done.violations:
        length, before = min(era, goal - done.kills), done.kills
        outcome = kills.run(
            builds,
            f"{seed}/{before}",
            kills=length,
            sabotage=sabotage,
            stall=stall,
            show=show and (lambda count, before=before: show(before + count)),
            play=f"{mode}-keys",
        )
        counts.update(outcome.counts)
        reports, seconds = outcome.reports, seconds + outcome.seconds
        if outcome.kills < length:  # by Ctrl-C
            break
    return Outcome(counts, reports, seconds)


def command():
    parser = argparse.ArgumentParser(prog="python -m storm.keys", description=__doc__)
    parser.add_argument("mode", choices=MODES)
    parser.add_argument(
        "--kills", dest="goal", type=int, default=100_000, help="end after this many kills"
    )
    parser.add_argument("--era", type=int, default=4000, help="kills for each new segment")
    running = "compiled" if lwshm.compiled else "portable"
    parser.add_argument("--builds", choices=BUILDS, default=running)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument(
        "--stall", type=float, default=STALL, help="seconds without progress that count as a hang"
    )
    parser.add_argument("--sabotage", choices=Keys.saboteurs, help="to see that the storm fails")
    arguments = parser.parse_args()
    if arguments.goal <= 0 or arguments.era <= 0:
        parser.error("a storm's length must be positive")
    title = f"lwshm storm of {arguments.mode} keys: {arguments.builds}, seed {arguments.seed}"
    print(title, flush=True)
    with display.progress("kills", arguments.goal, math.inf) as show:
        outcome = run(**vars(arguments), show=show)
    rows = [(label, count) for label, count in display.kill_rows(outcome) if count]
    rows += [(label, outcome.counts[name]) for label, name in ROWS.items()]
    print(display.summary(outcome, rows))
    return bool(outcome.violations)


if __name__ == "__main__":
    sys.exit(command())
