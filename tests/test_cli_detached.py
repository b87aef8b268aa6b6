"""How the command words a party that has no thread, which a snapshot gives as tid 0."""

import dataclasses
import json

import pytest

import lwshm
from lwshm.cli import show

from shell import columns, output_of, rows_in, run_forked
from support import start_holder, start_waiter


@pytest.fixture
def parties(segment, fork, monkeypatch):
    """The pids of a detached holder and of a thread that waits for it."""
    lock = segment.mutex("orders")
    holder, waiter = start_holder(fork, lock), start_waiter(fork, lock)
    snapshot = segment.snapshot()
    [state] = snapshot.locks
    state = dataclasses.replace(state, holders=(dataclasses.replace(state.holders[0], tid=0),))
    cycle = tuple(
        lwshm.DeadlockStep(pid, tid, "other", "write", False, "")
        for pid, tid in ((holder.pid, 0), (waiter.pid, waiter.pid))
    )
    snapshot = dataclasses.replace(snapshot, locks=(state,), deadlocks=(cycle,))
    monkeypatch.setattr(show.observer, "look", lambda name: snapshot)
    return str(holder.pid), str(waiter.pid)


@pytest.mark.parametrize("command", ["show", "top"])
def test_a_table_says_detached_for_the_thread(name, parties, command):
    holder, waiter = parties
    table = run_forked(command, name).stdout.split("\n\n")[-1]
    assert columns(rows_in(table), "PID", "THREAD") == [(holder, "detached"), (waiter, waiter)]


def test_the_json_keeps_a_number(name, parties):
    [lock] = json.loads(output_of(run_forked("show", name, "--json")))["locks"]
    assert lock["holders"][0]["tid"] == 0


@pytest.mark.parametrize("options", [[], ["--dot"]])
def test_a_cycle_names_no_thread_0(name, parties, options):
    assert f"pid {parties[0]} (detached)" in run_forked("deadlocks", name, *options).stdout
