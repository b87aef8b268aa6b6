"""For the tests of `lwshm.sync`: looking inside its segment, and running whole programs."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest

import lwshm

from helpers import ROOT
from helpers.processes import pids, wait_until

PROGRAMS = ROOT / "tests" / "programs"
slow = pytest.mark.skipif(
    not lwshm.compiled and "LWSHM_ALL_TESTS" not in os.environ,
    reason="slow; set LWSHM_ALL_TESTS=1 to run it on the portable build too",
)
METHODS = ["fork", pytest.param("spawn", marks=slow), pytest.param("forkserver", marks=slow)]


def store_of(lock):
    return lock._cell.block.store


def memory_of(channel):
    return os.fstat(channel.board.file.descriptor).st_blocks * 512


def states_of(lock):
    """Its entries in a snapshot. A condition has two words."""
    name = f"sync-{lock._cell.block.number}[{lock._cell.index}]"
    return [state for state in store_of(lock).segment.snapshot().locks if state.name == name]


def waiting_pids(lock):
    states = [state for state in states_of(lock) if state.kind != "monitor"]
    return pids(party for state in states for party in state.waiters if party.alive)


def start_waiting(fork, lock, function):
    """A process that runs `function(child, lock)`, once it waits for the lock."""
    child = fork(function, lock)
    wait_until(lambda: child.pid in waiting_pids(lock))
    return child


def run_program(name, *arguments, cwd=None, env=None):
    """Returns once all its processes have closed their output. Any that is left is killed."""
    with subprocess.Popen(
        [sys.executable, PROGRAMS / name, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=cwd,
        env=env,
        start_new_session=True,
    ) as program:
        try:
            output = program.communicate(timeout=100)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(program.pid, signal.SIGKILL)
    return subprocess.CompletedProcess(program.args, program.returncode, *output)


def run_cleanly(name, *arguments):
    outcome = run_program(name, *arguments)
    assert (outcome.returncode, outcome.stderr) == (0, ""), outcome.stderr
    return outcome.stdout
