"""`make compat`: today's code against each release, in each mix of builds."""

import itertools
import sys
import uuid
from pathlib import Path

import pytest

# For the suite's helpers. `python -m pytest` adds the source tree, which would hide the install.
ROOT = Path(__file__).resolve().parents[2]
sys.path[:] = [*(entry for entry in sys.path if Path(entry).resolve() != ROOT), str(ROOT / "tests")]
pytest.register_assert_rewrite("peers", "posts")

from peers import Nursery, Peer, Version  # noqa: E402
from releases import RELEASES, Unavailable  # noqa: E402

from helpers.processes import Child, shm_path  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only portable releases, compiled today")


def pytest_sessionstart(session):
    if hasattr(session.config, "workerinput"):  # xdist's controller has done it
        return
    try:
        for release in RELEASES:
            release.export()
            if not session.config.getoption("quick"):
                release.compile()
    except Unavailable as error:
        raise pytest.UsageError(error) from None


def pytest_generate_tests(metafunc):
    """`old` and `new` are versions. `sides` is such a pair, in either order."""
    theirs, ours = ([False], [True]) if metafunc.config.getoption("quick") else [(True, False)] * 2
    old = [Version(release, compiled) for release in RELEASES for compiled in theirs]
    new = [Version(None, compiled) for compiled in ours]
    pairs = list(itertools.product(old, new))
    for fixture, versions in (("old", old), ("new", new)):
        if fixture in metafunc.fixturenames:
            metafunc.parametrize(fixture, versions, ids=str)
    if "sides" in metafunc.fixturenames:
        pairs += [pair[::-1] for pair in pairs]
        metafunc.parametrize("sides", pairs, ids=[f"{a}-{b}" for a, b in pairs])


@pytest.fixture(autouse=True)
def _outside_the_source_tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def name():
    name = f"compat-{uuid.uuid4().hex}"
    yield name
    Path(shm_path(name)).unlink(missing_ok=True)


@pytest.fixture
def fork():
    children = []
    yield lambda *call: children.append(Child(*call)) or children[-1]
    for child in children:
        child.end()


@pytest.fixture(scope="session")
def nurseries():
    nurseries = {}
    yield nurseries
    for nursery in nurseries.values():
        nursery.end()


@pytest.fixture
def start(nurseries, name, tmp_path):
    """`start(version)` gives a peer with the test's segment and file open. The first makes them."""
    peers = []

    def start(version, create=None):
        if version not in nurseries:
            nurseries[version] = Nursery(version)
        create = not peers if create is None else create
        peers.append(Peer(nurseries[version]))
        peers[-1](f"attach({name!r}, {str(tmp_path / 'data.bin')!r}, {create})")
        return peers[-1]

    yield start
    for peer in peers:
        peer.kill()


@pytest.fixture
def pair(start, sides):
    return tuple(map(start, sides))
