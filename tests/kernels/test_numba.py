"""Arrays and records in Numba's kernels. Each test has a new interpreter, or a fork of one."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

import lwshm

from helpers import ROOT
from helpers.processes import run_python

CASES = ROOT / "tests/programs/numba_cases.py"

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="it needs Numba")
compiled_only = pytest.mark.skipif(not lwshm.compiled, reason="Numba needs the compiled build")


def run_cases(*names, **variables):
    variables = {**os.environ, "NUMBA_NUM_THREADS": "3", **variables}
    command = [sys.executable, "-W", "error", CASES, *names]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=110)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert done.stdout.split() == list(names)


SERIAL = ["counts", "every_argument", "errors", "retries", "holds_outlast_a_return", "transactions"]
SIGNALS = ["interrupt", "interrupts_at_any_moment", "one_kernel_inside_another"]


@compiled_only
def test_serial_kernels():
    run_cases(*SERIAL, "refusals", "needs_no_gil", *SIGNALS)


def test_the_same_with_the_jit_off():
    run_cases(*(name for name in SERIAL if name != "errors"), NUMBA_DISABLE_JIT="1")


@compiled_only
def test_parallel_kernels():
    names = ["counts", "errors", "reads_stay_under_their_locks", "failure_ends_the_kernel"]
    names += ["deadlocks", "waits_within_the_loop"]
    run_cases(*(f"parallel_{name}" for name in names), NUMBA_THREADING_LAYER="omp")


@compiled_only
def test_a_loop_whose_calling_thread_is_not_in_it():
    run_cases("parallel_interrupt", "parallel_deadlocks", NUMBA_THREADING_LAYER="workqueue")


@compiled_only
def test_a_cached_kernel_runs_in_another_process():
    Path("cached.py").write_text("""
import numba, lwshm

@numba.njit(cache=True, parallel=True)
def visit(rows, count):
    for index in numba.prange(count):
        rows.acquire(index)
        rows.release(index)

rows = lwshm.Segment().mutexes("rows", 5)
visit(rows, 5)
try:
    visit(rows, 6)
except IndexError:
    print(sum(visit.stats.cache_hits.values()))
""")
    outcomes = [run_python("import cached") for _ in range(2)]
    assert [(each.stdout, each.stderr) for each in outcomes] == [("0\n", ""), ("1\n", "")]


def test_numba_is_not_imported_unasked():
    program = """
    import sys, lwshm
    segment = lwshm.Segment()
    rows, records = segment.mutexes("rows", 1), segment.records(segment.buffer("data", 8), size=8)
    rows.acquire(0), records.begin(0), repr(rows), dir(rows)
    print("numba" in sys.modules)
    """
    assert run_python(program).stdout == "False\n"
