"""Processes of version 0.1.0, which knows nothing of twins, beside today's."""

import io
import os
import pickle
import subprocess
import tarfile

import pytest

import lwshm

from helpers import ROOT
from helpers.processes import Interpreter
from helpers.storage import is_free, mount, mount_disk, on_mounts
from helpers.twins import FIRST, SECOND, all_twins, create, layers, subvolumes, with_twins

RELEASE = "74055b4"
SERVANT = """
    import importlib.util, os, pickle, lwshm
    assert not importlib.util.find_spec("lwshm._system"), "this is not the release"
    segment, regions = lwshm.Segment("s"), {}
    def lock(path):
        return regions.setdefault(path, segment.map_file(path)).mutex(0)
    def attempt(path):
        return lock(path).acquire(blocking=False)
    while True:
        try:
            print(eval(input()))
        except ValueError as error:
            print(error)
        except EOFError:
            break
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The environment that runs it: LWSHM_RELEASE names an install, or else git has its source."""
    if installed := os.environ.get("LWSHM_RELEASE"):
        return {"PYTHONPATH": installed, "LWSHM_PURE": "0"}
    try:
        command = ["git", "-C", ROOT, "archive", RELEASE, "lwshm"]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs git and the repository's history")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive)) as source:
        for member in filter(tarfile.TarInfo.isfile, source):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(source.extractfile(member).read())
    return {"PYTHONPATH": str(folder), "LWSHM_PURE": "1"}


def start(release):
    """Gives a function that evaluates in an old process, which ends with its caller."""
    old = Interpreter(SERVANT, env=release)

    def ask(expression):
        old.send(expression)
        return old.receive()

    return ask


def check_exclusion(fork, old, region, path):
    lock = region.mutex(0)
    with lock:
        assert old(f"attempt({path!r})") == "False"
    assert old(f"attempt({path!r})") == "True"
    assert not is_free(fork, lock)
    old(f"lock({path!r}).release()")


def meet(fork, release, old_is_first, path):
    old, segment = start(release), lwshm.Segment("s")
    if old_is_first:
        old(f"lock({path!r})")
    check_exclusion(fork, old, segment.map_file(path), path)


either_order = pytest.mark.parametrize("old_is_first", [True, False])


@either_order
@pytest.mark.parametrize("kind", ["tmpfs", "ext4"])
def test_old_and_new_share_a_file_with_a_long_path(fork, release, kind, old_is_first):
    path = "/".join(["top", *["d" * 200] * 6, "data"])

    def make():
        (mount if kind == "tmpfs" else mount_disk)(kind, "top")
        create(path)

    on_mounts(fork, lambda: meet(fork, release, old_is_first, path), make)


@either_order
@all_twins
def test_old_and_new_share_one_of_two_twins(fork, release, twins, old_is_first):
    def check():
        with lwshm.Segment("s") as segment:  # leaves entries that nobody pins
            regions = segment.map_file(FIRST), segment.map_file(SECOND)
        del regions
        meet(fork, release, old_is_first, SECOND)

    with_twins(fork, twins, check)


@pytest.mark.parametrize("lost", ["its name", "its mark"])
def test_new_joins_old_on_an_overlays_file_that_has_lost(fork, release, lost):
    def check():
        old, path = start(release), FIRST
        assert old(f"attempt({FIRST!r})") == "True"
        if lost == "its name":
            os.rename(FIRST, path := f"{FIRST}.moved")
        else:
            old("os.closerange(3, 1000)")
        assert not is_free(fork, lwshm.Segment("s").map_file(path).mutex(0))

    with_twins(fork, layers, check)


@pytest.mark.parametrize("twins", [subvolumes, layers])
def test_old_is_kept_off_the_twin_that_it_would_mistake(fork, release, twins):
    def check():
        old, segment = start(release), lwshm.Segment("s")
        first, second = segment.map_file(FIRST), segment.map_file(SECOND)
        with second.mutex(0):
            assert "in use through another segment" in old(f"attempt({SECOND!r})")
            check_exclusion(fork, old, first, FIRST)

    with_twins(fork, twins, check)


@pytest.mark.parametrize(
    ("before", "by_old"),
    [((), (FIRST,)), ((), (FIRST, SECOND)), ((FIRST,), (SECOND,))],
    ids=["old has the first", "old has both", "old has joined the first's number"],
)
def test_new_refuses_a_twin_that_old_may_have_mixed_up(fork, release, before, by_old):
    def check():
        old, segment = start(release), lwshm.Segment("s")
        kept = list(map(segment.map_file, before))
        for path in by_old:
            old(f"lock({path!r})")
        with pytest.raises(ValueError, match=r"cannot tell.*0\.1\.0"):
            segment.map_file(SECOND)
        del kept

    with_twins(fork, subvolumes, check)


def test_new_takes_no_two_twins_under_one_number(fork, release):
    def check():
        olds = {path: start(release) for path in (FIRST, SECOND)}
        for path, old in olds.items():
            old(f"lock({path!r})")
        segment = lwshm.Segment("s")
        second = segment.map_file(SECOND)
        with pytest.raises(ValueError, match="cannot tell"):
            segment.map_file(FIRST)
        check_exclusion(fork, olds[SECOND], second, SECOND)

    with_twins(fork, subvolumes, check)


def test_pickles_pass_between_old_and_new(fork, release):
    def check():
        old = start(release)
        lock = pickle.loads(bytes.fromhex(old(f"pickle.dumps(lock({FIRST!r})).hex()")))
        with lock:
            assert old(f"pickle.loads({pickle.dumps(lock)!r}).acquire(blocking=False)") == "False"

    on_mounts(fork, check, lambda: create(FIRST))
