"""Compares `lwshm.sync` with `multiprocessing`, on seeded programs under each limit."""

import argparse
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

from .comparison import ProvesNothing, compare
from .generator import generate
from .launch import PATIENCE, can_change_user, obstacle
from .limits import LIMITS
from .program import MB
from .samples import SAMPLES


def parse():
    parser = argparse.ArgumentParser("python -m differential", description=__doc__)
    add = parser.add_argument
    add("--seeds", type=int, default=10, help="how many under each limit")
    add("--first", type=int, default=0, help="the first seed")
    add("--limit", choices=LIMITS, action="append", help="by default, each in turn")
    add("--largest", type=int, default=32 * MB, help="the largest boundary to try, in bytes")
    add("--sample", choices=["all", *SAMPLES], help="a fixed program, in place of the seeds")
    add("--module", choices=["lwshm", "multiprocessing"], default="lwshm", help="the second side")
    add("--patience", type=float, default=PATIENCE, help="seconds until a side counts as hung")
    add("--jobs", type=int, default=2)
    return parser.parse_args()


def chosen_programs(options):
    """By the options that choose each alone."""
    if options.sample:
        names = SAMPLES if options.sample == "all" else [options.sample]
        return {f"--sample {name}": SAMPLES[name] for name in names}
    largest = options.largest
    return {
        f"--seeds 1 --first {seed} --limit {limit} --largest {largest}": program
        for seed in range(options.first, options.first + options.seeds)
        for limit in options.limit or LIMITS
        for program in [generate(seed, limit, largest)]
    }


def verdict_on(program, options):
    if reason := obstacle(program.limit):
        return "skipped", [reason]
    try:
        differences = compare(program, options.module, options.patience)
    except ProvesNothing as error:
        return "proved nothing", [str(error)]
    return "disagreed" if differences else "agreed", differences


def main():
    options = parse()
    programs = chosen_programs(options)
    if not can_change_user():
        print("Running as the current user, since becoming another needs root and setpriv.")
    counts = dict.fromkeys(["agreed", "disagreed", "proved nothing", "skipped"], 0)
    with ThreadPoolExecutor(options.jobs) as lanes:
        verdicts = lanes.map(lambda program: verdict_on(program, options), programs.values())
        for (replay, program), (verdict, notes) in zip(programs.items(), verdicts, strict=True):
            counts[verdict] += 1
            if notes:
                print(f"{verdict}: python -m differential {replay} --module {options.module}")
                print(textwrap.indent("\n".join([str(program), *notes]), "    "), flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.items()))
    sys.exit(counts["disagreed"] > 0 or counts["agreed"] == 0)


if __name__ == "__main__":
    main()
