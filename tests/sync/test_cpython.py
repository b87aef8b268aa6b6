"""CPython's own tests, imported from the interpreter. Each program lists its exclusions."""

import contextlib
import functools
import importlib.util
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from helpers.sync import PROGRAMS, run_program, slow
from programs.cpython_cases import NATIVE_CLASSES
from programs.cpython_futures import find_test_package

LOCKS = ["Lock", "Semaphore", "Condition", "Event", "Barrier"]
VALUES = ["Value", "Array"]
POOLS = ["Pool", "PoolWorkerErrors", "PoolWorkerLifetime"]
# A start method and some classes, for each process. `make cpython` runs all.
CASES = [
    *((m, f"WithProcessesTest{name}") for name in LOCKS + VALUES for m in ("spawn", "fork")),
    *(
        (method, *names)
        for method in ("spawn", "fork", "forkserver")
        for names in (
            ["WithProcessesTestQueue", "TestSimpleQueue", "WithProcessesTestConnection"],
            [f"WithProcessesTest{name}" for name in POOLS],
        )
    ),
    ("fork", *(f"WithManagerTest{name}" for name in (*LOCKS, "Queue", "Pool"))),
    *(("native", name) for name in NATIVE_CLASSES),
]


def has_module(name):
    return importlib.util.find_spec("test") and importlib.util.find_spec(f"test.{name}")


def give_up(reason):
    (pytest.fail if "CI" in os.environ else pytest.skip)(reason)


@pytest.fixture(scope="module")
def outcomes(request, tmp_path_factory):
    """Of the selected cases. Two run at a time, since they mostly sleep."""
    if not (has_module("_test_multiprocessing") and has_module("lock_tests")):
        give_up("this interpreter lacks its `test` package")
    items = [item for item in request.session.items if item.function is test_cpythons_cases_pass]
    lanes = ThreadPoolExecutor(2)
    # A copy, since pytest edits the environment while the lanes' `execv` reads it.
    run = functools.partial(run_program, "cpython_cases.py", env=dict(os.environ))
    yield {
        case: lanes.submit(run, *case, cwd=tmp_path_factory.mktemp("c"))
        for case in (item.callspec.params["case"] for item in items)
    }
    lanes.shutdown(cancel_futures=True)


@slow
@pytest.mark.timeout(400)
@pytest.mark.usefixtures("outcomes")  # so that the other cases run while these sleep
@pytest.mark.parametrize("whose", ["standard", "lwshm"])
def test_cpythons_executor_cases_pass_in_one_process(tmp_path, whose):
    if not find_test_package():
        give_up("neither this interpreter nor Debian's testsuite has test_concurrent_futures")
    command = [sys.executable, "-u", PROGRAMS / "cpython_futures.py", whose]
    with (tmp_path / "errors").open("w") as errors, (tmp_path / "log").open("w") as log:
        program = subprocess.Popen(command, stdout=log, stderr=errors, start_new_session=True)
    try:
        program.wait()
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(program.pid, signal.SIGKILL)
        program.wait()
        print(output := (tmp_path / "log").read_text())
    assert (program.returncode, (tmp_path / "errors").read_text()) == (0, "")
    assert output.endswith("start methods on lwshm: fork forkserver spawn\n")


@slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(case[:2]))
def test_cpythons_cases_pass(outcomes, case):
    outcome = outcomes[case].result()
    print(outcome.stdout)
    assert (outcome.returncode, outcome.stderr) == (0, ""), outcome.stderr
    if "skipped=" in outcome.stdout:
        pytest.skip("CPython skipped some of these, and the rest passed")
