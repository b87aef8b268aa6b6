"""Interleaved rounds, their medians, and one row of the report."""

import statistics
from dataclasses import dataclass

from peers import BASELINE


@dataclass
class Row:
    work: str
    lock: str
    value: float
    unit: str
    ratio: float | None = None  # speed as a multiple of the baseline's
    target: str = ""
    met: bool | None = None
    note: str = ""


def interleave(measurements, rounds):
    """Each one's result in every round. They take turns, so that noise falls on all alike."""
    results = {name: [] for name in measurements}
    for _ in range(rounds):
        for name, measure in measurements.items():
            results[name].append(measure())
    return results


def compare(work, costs, targets, baseline=BASELINE):
    """`costs` has a list of times for each lock. A ratio is the median of the rounds' ratios."""
    rows = []
    for lock, times in costs.items():
        pairs = zip(costs[baseline], times, strict=True)
        ratio = statistics.median(theirs / ours for theirs, ours in pairs)
        row = Row(work, lock, statistics.median(times), "ns", ratio)
        if lock in targets:
            row.target, row.met = f"{targets[lock]}x", ratio >= targets[lock]
        rows.append(row)
    return rows


def at_most(work, value, unit, limit, note=""):
    return Row(work, "lwshm", value, unit, None, f"<= {limit}", value <= limit, note)


def percentile(values, share):
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]
