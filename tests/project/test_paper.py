"""`make paper` runs to its end, and fails a lock that does not exclude. No time is judged."""

import json
import os
from pathlib import Path

import pytest

import lwshm

from helpers import ROOT
from helpers.processes import run_python

PAPER = ROOT / "benchmarks" / "paper"

pytestmark = pytest.mark.skipif(
    not lwshm.compiled, reason="the experiments need the compiled build"
)

# One interpreter does both, to compile once.
SCRIPT = """
    import contextlib, dataclasses, runpy, sys

    sys.path.insert(0, sys.argv[1])
    import experiments, measure

    class Sham(contextlib.nullcontext):
        reader = writer = property(lambda self: self)

        def __getitem__(self, index):
            return self

    for experiment in experiments.EXPERIMENTS:
        sham = [experiments.Entrant("sham", Sham(), 0)]
        try:
            measure.prove_exclusion(dataclasses.replace(experiment, entrants=lambda *_: sham), None)
        except AssertionError as error:
            print(experiment.name, error)

    experiments.EXPERIMENTS[:] = [
        dataclasses.replace(experiment, points=(2,), cast=lambda n, of=experiment.cast: of(n)[:3])
        for experiment in experiments.EXPERIMENTS
    ]
    sys.argv[1:] = ["--rounds=1", "--seconds=0.01", "--output=figures"]
    runpy.run_path(sys.path[0], run_name="__main__")
"""


def test_the_experiments_run_and_catch_a_lock_that_does_not_exclude():
    outcome = run_python(SCRIPT, PAPER, env={**os.environ, "CFLAGS": "-O0"})  # builds sooner
    assert outcome.returncode == 0, outcome.stderr
    results = json.loads(Path("figures/results.json").read_text())["experiments"]
    assert [result["name"] for result in results] == ["list", "mutexes", "rwlocks"]
    for result in results:
        assert f"{result['name']} sham failed" in outcome.stdout
        figure = Path("figures", f"{result['name']}.svg").read_text()
        for entrant in result["entrants"]:
            assert entrant["name"] in figure
            assert f"| {entrant['name']} |" in outcome.stdout
    assert outcome.stdout.count("**met**") + outcome.stdout.count("**MISSED**") == 2
