"""Kill, stop or interrupt processes that use lwshm, and check that the locks hold."""

import argparse
import math
import random
import sys

import lwshm

from . import display, interrupts, kills
from .programme import PLAYS, play_named
from .stage import BUILDS, STALL

DEFAULT_SECONDS = 4 * 3600


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m storm", description=__doc__)
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--kills", type=int, default=math.inf, help="end after this many kills")
    length.add_argument("--seconds", type=float, help="kill for this long (default: 4 hours)")
    length.add_argument("--interrupts", type=int, help="run this many signal handlers instead")
    running = "compiled" if lwshm.compiled else "portable"
    parser.add_argument("--builds", choices=BUILDS, default=running)
    parser.add_argument("--play", choices=PLAYS, default="locks", help="what the killed are using")
    parser.add_argument(
        "--seed",
        type=int,
        default=random.randrange(10**6),
        help="fixes the choices, though not the kernel's scheduling",
    )
    parser.add_argument(
        "--stall", type=float, default=STALL, help="seconds without progress that count as a hang"
    )
    parser.add_argument("--sabotage", help="break a rule, to see that the storm fails")
    arguments = parser.parse_args()
    saboteurs = play_named(arguments.play).saboteurs
    if arguments.sabotage not in (None, *saboteurs):
        parser.error(f"this play's sabotages are {', '.join(saboteurs)}")
    if arguments.interrupts is not None and arguments.play != "locks":
        parser.error("the signal storm's only play is locks")
    if arguments.interrupts is not None and arguments.sabotage not in (None, "never-release"):
        parser.error("the signal storm's only sabotage is never-release")
    if arguments.seconds is None:
        arguments.seconds = DEFAULT_SECONDS if arguments.kills == math.inf else math.inf
    if any(
        n is not None and n <= 0 for n in (arguments.kills, arguments.seconds, arguments.interrupts)
    ):
        parser.error("a storm's length must be positive")
    return arguments


def main():
    arguments = parse_arguments()
    common = {name: getattr(arguments, name) for name in ("builds", "seed", "sabotage", "stall")}
    print(f"lwshm storm: {arguments.builds}, seed {arguments.seed}", flush=True)
    if arguments.interrupts is None:
        with display.progress("kills", arguments.kills, arguments.seconds) as show:
            outcome = kills.run(
                kills=arguments.kills,
                seconds=arguments.seconds,
                show=show,
                play=arguments.play,
                **common,
            )
        rows = display.kill_rows(outcome)
    else:
        with display.progress("interrupts", arguments.interrupts, math.inf) as show:
            outcome = interrupts.run(interrupts=arguments.interrupts, show=show, **common)
        rows = display.interrupt_rows(outcome)
    print(display.summary(outcome, rows))
    return bool(outcome.violations)


if __name__ == "__main__":
    sys.exit(main())
