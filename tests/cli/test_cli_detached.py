"""How the command words a party that has no thread, which a snapshot gives as tid 0."""

import json

import pytest

from helpers.processes import start_waiter
from helpers.shell import columns, output_of, rows_in, run_forked


def hold_detached(child, lock):
    with lock.hold(detached=True):
        child.send()
        child.receive()


@pytest.fixture
def parties(segment, fork):
    """The pids of a detached holder and of a thread that waits for it."""
    lock = segment.mutex("orders")
    holder = fork(hold_detached, lock)
    holder.receive()
    return str(holder.pid), str(start_waiter(fork, lock).pid)


@pytest.mark.parametrize("command", ["show", "top"])
def test_a_table_says_detached_for_the_thread(name, parties, command):
    holder, waiter = parties
    table = run_forked(command, name).stdout.split("\n\n")[-1]
    assert columns(rows_in(table), "PID", "THREAD") == [(holder, "detached"), (waiter, waiter)]


def test_the_json_keeps_a_number(name, parties):
    [lock] = json.loads(output_of(run_forked("show", name, "--json")))["locks"]
    assert lock["holders"][0]["tid"] == 0
