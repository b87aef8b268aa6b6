"""The sweep: one lock under many loads, beside `multiprocessing.Lock` and a pthread mutex."""

import statistics
from pathlib import Path

import peers
import sweep_picture
from contest import FORK, Load, contest
from peers import BASELINE
from results import Row, compare

import lwshm.sync

ROUNDS = 5
PICTURE = Path("build/sweep.svg")

# Each series varies one thing: its title, that thing's name, and the load at each of its values.
SERIES = [
    ("Empty", "processes", {n: Load(n) for n in (2, 4, 8, 32, 128)}),
    ("5 µs inside, 20 outside", "processes", {n: Load(n, 5, 20) for n in (2, 4, 8, 64, 256)}),
    (
        "8 processes, as long outside",
        "µs inside",
        {n: Load(8, n, n) for n in (1, 10, 50, 300, 1000, 5000)},
    ),
    (
        "8 processes, 20 µs inside",
        "µs outside",
        {n: Load(8, 20, n) for n in (0, 5, 100, 1000)},
    ),
    (
        "16 processes, asleep inside",
        "µs inside",
        {n: Load(16, n, sleeps=True) for n in (100, 1000, 5000)},
    ),
    (
        "8 processes, 50 µs and 50",
        "busy neighbours",
        {n: Load(8, 50, 50, busy=n) for n in (0, 1, 4, 8)},
    ),
    (
        "8 processes, 5 µs and 20",
        "busy neighbours",
        {n: Load(8, 5, 20, busy=n) for n in (0, 1, 4)},
    ),
    (
        "4 processes, 5 µs and 20",
        "threads in each",
        {n: Load(4, 5, 20, threads=n) for n in (1, 4, 16)},
    ),
]
TARGETS = {
    Load(64, 5, 20): 0.95,
    Load(256, 5, 20): 0.8,
    Load(8, 50, 50, busy=4): 0.9,
    Load(8, 5, 20, busy=4): 0.9,
    Load(8, 1000, 1000): 0.95,
    Load(16, 1000, sleeps=True): 0.95,
    **{Load(n): 3 for n in (2, 4, 8, 32)},
}
SAMPLES = [Load(8), Load(64, 5, 20), Load(8, 50, 50, busy=4), Load(16, 1000, sleeps=True)]


def measure(locks, load):
    # Long enough for every worker to get the lock many times.
    seconds = max(0.3 if load.inside else 0.5, load.processes * load.threads * 0.004)
    return contest(locks, load, seconds, ROUNDS)


def median(outcomes, field):
    return statistics.median(getattr(outcome, field) for outcome in outcomes)


def rows_of(load, outcomes, target):
    costs = {name: [each.nanoseconds for each in rounds] for name, rounds in outcomes.items()}
    ours = [name for name in outcomes if name not in (BASELINE, "pthread")]
    rows = compare(str(load), costs, dict.fromkeys(ours, target) if target else {})
    for row in rows:
        cores, p99, longest, share = (
            median(outcomes[row.lock], field) for field in ("cores", "p99", "longest", "share")
        )
        row.note = (
            f"{cores:.2f} cores, p99 {p99 / 1e6:.3g} ms, longest {longest / 1e6:.3g} ms, "
            f"slowest's share {share:.0%}"
        )
    return rows


def over_baseline(outcomes, field):
    return median(outcomes["mutex"], field) / median(outcomes[BASELINE], field)


def further_targets(load, outcomes):
    if load in TARGETS and load.sleeps:
        cpu = over_baseline(outcomes, "cores")
        yield Row(f"{load}: CPU", "mutex", cpu, "x", None, "<= 2.5", cpu <= 2.5)
    if load in TARGETS and not load.inside:
        share = over_baseline(outcomes, "share")
        yield Row(f"{load}: slowest's share", "mutex", share, "x", None, ">= 0.8", share >= 0.8)


def run(segment, directory):
    locks = {
        BASELINE: FORK.Lock(),
        "pthread": peers.pthread_mutex(directory),
        "mutex": segment.mutex("hot"),
    }
    loads = dict.fromkeys(load for _, _, points in SERIES for load in points.values())
    results = {load: measure(locks, load) for load in loads}
    sweep_picture.draw(SERIES, results, PICTURE)
    for load, outcomes in results.items():
        yield from rows_of(load, outcomes, TARGETS.get(load))
        yield from further_targets(load, outcomes)
    others = {
        BASELINE: FORK.Lock(),
        "rw.writer": segment.rwlock("hot rwlock").writer,
        "semaphore": segment.semaphore("hot semaphore", 1),
        "sync.Lock": lwshm.sync.Lock(),
    }
    for load in SAMPLES:
        yield from rows_of(load, measure(others, load), TARGETS[load])
