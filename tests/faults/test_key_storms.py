"""A moment of each storm of keyed locks, and proof that their checks can fail."""

import pytest

import lwshm

from helpers.processes import PATIENCE
from storm import kills

RUNNING = "compiled" if lwshm.compiled else "portable"
KILLS = 200 if lwshm.compiled else 20


def storm(play, awaited):
    outcome = kills.run(RUNNING, seed=1, kills=KILLS, seconds=PATIENCE, play=play, awaited=awaited)
    assert not outcome.violations, outcome.reports
    assert all(outcome.counts[name] for name in awaited)


def test_kills_at_hot_keys():
    storm("hot-keys", ["notices", "private tries", "tries beside the stopped"])


def test_keys_with_one_fingerprint_never_refuse_each_other():
    storm("private-keys", ["private tries"])


def test_kills_at_endless_keys():
    if lwshm.compiled:
        storm("crowded-keys", ["notices", "kills after forgetting"])
    else:  # too slow to fill a table
        storm("endless-keys", ["notices"])


@pytest.mark.skipif(not lwshm.compiled, reason="the compiled run covers it")
def test_the_storm_catches_a_lost_notice():
    outcome = kills.run(RUNNING, 1, seconds=PATIENCE, play="hot-keys", sabotage="ignore-notice")
    assert "torn data" in outcome.violations, outcome.reports
