"""Runs one experiment in interleaved rounds, and sums it up as plain data."""

import dataclasses
import itertools
import os
import statistics

from crew import Crew

import lwshm

PROOF_SECONDS = 0.02


def measure(experiment, rounds, seconds, report):
    """Calls `report(round, fraction done)` between runs."""
    structure = experiment.structure()
    with lwshm.Segment() as segment:
        prove_exclusion(experiment, segment)
        entrants = experiment.entrants(segment, structure)
        casts = [experiment.cast(point) for point in experiment.points]
        runs = {entrant.name: [[] for _ in casts] for entrant in entrants}
        seeds = itertools.count(1)
        with Crew(structure, entrants, casts) as crew:
            # A round visits every point, so that a slow minute cannot pass for a bend in a curve.
            for turn, (position, cast) in itertools.product(range(rounds), enumerate(casts)):
                report(turn + 1, (turn + position / len(casts)) / rounds)
                first = turn % len(entrants)  # so that none always runs first
                for entrant in entrants[first:] + entrants[:first]:
                    run = crew.run(entrant.name, cast, seconds, next(seeds))
                    runs[entrant.name][position].append(run)
        segment_bytes = os.stat(f"/dev/shm/lwshm.{segment.name}").st_blocks * 512
    return {
        "name": experiment.name,
        "title": experiment.title,
        "axis": experiment.axis,
        "points": list(experiment.points),
        "structure_bytes": len(structure.memory),
        "segment_bytes": segment_bytes,
        "entrants": [summary(entrant, runs[entrant.name]) for entrant in entrants],
        "ratios": [ratio(runs, *pair, experiment.targets.get(pair)) for pair in experiment.ratios],
    }


def prove_exclusion(experiment, segment):
    """Among millions of keys, processes meet so seldom that a broken lock could go unnoticed."""
    structure = experiment.miniature()
    entrants = experiment.entrants(segment, structure)
    cast = 2 * list(dict.fromkeys(experiment.cast(2)))  # two of each kind of process
    with Crew(structure, entrants, [cast], warm_up=0) as crew:
        for entrant in entrants:
            crew.run(entrant.name, cast, PROOF_SECONDS, seed=1)


def summary(entrant, series):
    return {
        "name": entrant.name,
        "locks": entrant.count,
        "bytes_each": entrant.size,
        "bytes": entrant.count * (entrant.size + entrant.padding),
        "nanoseconds": [statistics.median(run.nanoseconds for run in runs) for runs in series],
        "share": [statistics.median(run.share for run in runs) for runs in series],
        "runs": [list(map(dataclasses.asdict, runs)) for runs in series],
    }


def ratio(runs, name, baseline, target):
    """At each point, the median of the rounds' ratios. A target must be met at every point."""
    speeds = [
        statistics.median(b.nanoseconds / a.nanoseconds for a, b in zip(ours, theirs, strict=True))
        for ours, theirs in zip(runs[name], runs[baseline], strict=True)
    ]
    met = None if target is None else min(speeds) >= target
    return {"name": name, "baseline": baseline, "speeds": speeds, "target": target, "met": met}
