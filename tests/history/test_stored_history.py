"""The history of a stored segment reads as it was written."""

import gzip
import os
from pathlib import Path

from fixtures.make_history import DATA

import lwshm

from helpers import ROOT
from helpers.history import events_in, holders_in
from helpers.processes import shm_path


def test_a_stored_history_reads_whole(name):
    stored = gzip.decompress((ROOT / "tests/fixtures/format-1/history.gz").read_bytes())
    Path(shm_path(name)).write_bytes(stored)
    os.chmod(shm_path(name), 0o600)
    with lwshm.Segment(name, create=False) as segment:
        stats = {
            each.name: (each.timeouts, each.deaths, [hot.name for hot in each.hottest])
            for each in segment.stats()
        }
        assert stats == {
            "orders": (1, 0, []),
            "pages": (1, 1, ["pages[é]", "pages[lost]"]),
            DATA: (1, 0, [f"{DATA}[3]"]),
        }
        assert events_in(segment, "event", "lock") == [
            *(("timeout", lock) for lock in ("orders", "pages[é]", f"{DATA}[3]")),
            ("death", "pages[lost]"),
        ]
        assert holders_in(segment)[f"{DATA}[1]"].line == "worker.py:1"
