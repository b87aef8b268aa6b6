"""CPython's own tests, imported from the interpreter. cpython_cases.py lists the exclusions."""

import functools
import importlib.util
import itertools
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from helpers.sync import run_program, slow
from programs.cpython_cases import NATIVE_CLASSES, POOL_CLASSES, QUEUE_CLASSES, SYNC_CLASSES

CASES = [
    *((method, name) for name in SYNC_CLASSES for method in ("spawn", "fork")),
    *itertools.product(("spawn", "fork", "forkserver"), QUEUE_CLASSES + POOL_CLASSES),
    *(("native", name) for name in NATIVE_CLASSES),
]


def has_module(name):
    return importlib.util.find_spec("test") and importlib.util.find_spec(f"test.{name}")


@pytest.fixture(scope="module")
def outcomes(request, tmp_path_factory):
    """Of the selected cases. Two run at a time, since they mostly sleep."""
    if not (has_module("_test_multiprocessing") and has_module("lock_tests")):
        give_up = pytest.fail if "CI" in os.environ else pytest.skip
        give_up("this interpreter lacks its `test` package")
    items = [item for item in request.session.items if item.module is request.module]
    lanes = ThreadPoolExecutor(2)
    # A copy, since pytest edits the environment while the lanes' `execv` reads it.
    run = functools.partial(run_program, "cpython_cases.py", env=dict(os.environ))
    yield {
        case: lanes.submit(run, *case, cwd=tmp_path_factory.mktemp("c"))
        for case in (item.callspec.params["case"] for item in items)
    }
    lanes.shutdown(cancel_futures=True)


@slow
@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_cpythons_cases_pass(outcomes, case):
    outcome = outcomes[case].result()
    print(outcome.stdout)
    assert (outcome.returncode, outcome.stderr) == (0, ""), outcome.stderr
    if "skipped=" in outcome.stdout:
        pytest.skip("CPython skipped some of these, and the rest passed")
