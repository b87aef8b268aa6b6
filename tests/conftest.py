import collections
import os
import sys
import uuid
from pathlib import Path

import pytest

# `python -m pytest` puts the source tree first on the path, where it would hide the install.
ROOT = Path(__file__).resolve().parent.parent
sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT]

import lwshm  # noqa: E402

from helpers.locks import VARIANTS, placed  # noqa: E402
from helpers.processes import Child, Interpreter, shm_path  # noqa: E402


def pytest_report_header():
    return f"lwshm: {'compiled' if lwshm.compiled else 'portable'} build"


def pytest_addoption(parser):
    parser.addoption(
        "--one-in", type=int, default=1, metavar="N", help="run every Nth case of each sweep"
    )
    parser.addoption(
        "--portable-one-in",
        type=int,
        default=1,
        metavar="N",
        help="on the portable build, run every Nth case of each other test",
    )


def pytest_collection_modifyitems(config, items):
    sweep_step = config.getoption("one_in")
    other_step = 1 if lwshm.compiled else config.getoption("portable_one_in")
    counts, kept, left_out = collections.Counter(), [], []
    for item in items:
        test = item.nodeid.partition("[")[0]
        step = sweep_step if item.get_closest_marker("sweep") else other_step
        (left_out if counts[test] % step else kept).append(item)
        counts[test] += 1
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept
    # CPython's cases sleep for minutes, which costs nothing while other tests are left to run.
    items.sort(key=lambda item: item.path.name != "test_cpython.py")


@pytest.fixture(autouse=True)
def _outside_the_source_tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def name():
    """A segment name that nothing has, and that is removed afterwards."""
    name = f"test-{uuid.uuid4().hex}"
    yield name
    if os.path.lexists(shm_path(name)):
        os.unlink(shm_path(name))


@pytest.fixture
def max_waiters(request):
    """The default, unless the test's subject needs fewer."""
    parameters = request.node.callspec.params if hasattr(request.node, "callspec") else {}
    label, _ = parameters.get("subject", ("mutex", "name"))
    return VARIANTS[label].max_waiters


@pytest.fixture
def segment(name, max_waiters):
    segment = lwshm.Segment(name, max_waiters=max_waiters)
    yield segment
    segment.close()  # raises if the test leaked a hold


@pytest.fixture
def fork():
    """`fork(f, *args)` runs `f(child, *args)` in a forked process that ends with the test."""
    children = []

    def start(function, *args):
        children.append(Child(function, *args))
        return children[-1]

    yield start
    for child in children:
        child.end()


@pytest.fixture
def launch():
    """`launch(source, *args)` starts an `Interpreter` that ends with the test."""
    interpreters = []

    def start(source, *args, **options):
        interpreters.append(Interpreter(source, *args, **options))
        return interpreters[-1]

    yield start
    for interpreter in interpreters:
        interpreter.end()


@pytest.fixture
def data():
    """A file of accounts."""
    from helpers.records import new_accounts  # only now, since NumPy starts threads

    return new_accounts()


@pytest.fixture
def accounts(segment, data):
    return segment.records(data)


@pytest.fixture
def subject(request, segment):
    """One kind of lock in one placement, as the marks in locks.py choose."""
    with placed(segment, *request.param) as subject:
        yield subject
