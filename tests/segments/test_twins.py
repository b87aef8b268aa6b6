"""Two files are two files, and one file is one, whatever /proc/self/maps says."""

import gc
import itertools
import mmap
import os
import pickle

import pytest

import lwshm
from lwshm._system.mapping import Mapping, view_of

from helpers.processes import PATIENCE, finish, hold, run_python
from helpers.storage import (
    deaths_at_each_line,
    drop_capabilities,
    ignore_death,
    is_free,
    mount,
    mount_disk,
    mount_layers,
    on_mounts,
)
from helpers.twins import (
    FIRST,
    SECOND,
    SIZE,
    all_twins,
    create,
    layers,
    mapped,
    subvolumes,
    with_twins,
)

WAYS = {
    "map_file": lambda segment, path: segment.map_file(path),
    "buffer": lambda segment, path: segment.region(mapped(path)),
    "pickle": lambda segment, path: pickle.loads(pickle.dumps(segment.map_file(path))),
}
STRANGER = """
    import sys, lwshm
    region = lwshm.Segment(sys.argv[1]).map_file(sys.argv[2])
    print(region.rwlock(8).writer.acquire(blocking=False))
"""


def stranger(path, name="s"):
    """What a process that has inherited nothing gets when it tries the writer at offset 8."""
    done = run_python(STRANGER, name, path)
    return done.stdout.strip() or done.stderr


def without_descriptor(path):
    with open(path, "r+b") as file:
        mapping = Mapping(file.fileno(), SIZE)
    return view_of(mapping.address, SIZE, mapping)


def check_apart(fork, first, second):
    with first.rwlock(8).reader:
        assert is_free(fork, second.rwlock(8).writer)
        with second.rwlock(8).reader:
            assert not is_free(fork, first.rwlock(8).writer)
            assert not is_free(fork, second.rwlock(8).writer)
    with first.mutex(0), second.mutex(0):
        assert any(first.buf[:4]) and any(second.buf[:4])


def check_same(fork, one, other):
    with one.mutex(0):
        assert not is_free(fork, other.mutex(0))


@all_twins
@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_twins_have_locks_of_their_own(fork, twins, way):
    def check():
        drop_capabilities()
        segment = lwshm.Segment("s")
        first, second = way(segment, FIRST), way(segment, SECOND)
        check_apart(fork, first, second)
        with first.rwlock(8).reader, second.rwlock(8).reader:
            assert stranger(SECOND) == "False"
            names = {lock.name for lock in segment.snapshot().locks}
            assert names == {f"{os.path.abspath(path)}+8" for path in (FIRST, SECOND)}

    with_twins(fork, twins, check)


@all_twins
def test_a_twin_keeps_its_locks_while_the_other_comes_and_goes(fork, twins):
    def check():
        segment = lwshm.Segment("s")
        first, second = segment.map_file(FIRST), segment.map_file(SECOND)
        with second.rwlock(8).reader:
            first.close()
            assert stranger(SECOND) == "False"
            assert "in use through segment 's'" in stranger(SECOND, "other")
            with segment.map_file(FIRST).rwlock(8).reader:
                assert [stranger(FIRST), stranger(SECOND)] == ["False", "False"]

    with_twins(fork, twins, check)


@all_twins
def test_twins_may_go_through_two_segments(fork, twins):
    def check():
        check_apart(fork, lwshm.Segment("s").map_file(FIRST), lwshm.Segment("t").map_file(SECOND))

    with_twins(fork, twins, check)


@all_twins
@pytest.mark.parametrize("fate", [os.unlink, lambda path: os.rename(path, f"{path}.moved")])
def test_a_twin_that_has_lost_its_name_is_still_itself(fork, twins, fate):
    def check():
        drop_capabilities()
        segment = lwshm.Segment("s")
        regions = [segment.map_file(path) for path in (FIRST, SECOND)]
        buffers = [mapped(path) for path in (FIRST, SECOND)]
        fate(FIRST)
        fate(SECOND)
        again = list(map(segment.region, buffers))
        check_apart(fork, *again)
        for pair in zip(regions, again, strict=True):
            check_same(fork, *pair)

    with_twins(fork, twins, check)


@all_twins
@pytest.mark.parametrize("privileged", [True, False])
def test_a_twin_that_cannot_be_opened_is_never_taken_for_the_other(fork, twins, privileged):
    def check():
        if not privileged:
            drop_capabilities()
        segment = lwshm.Segment("s")
        first, kept = segment.map_file(FIRST), mapped(FIRST)
        memory = without_descriptor(SECOND)
        os.unlink(SECOND)
        if privileged:
            check_apart(fork, first, segment.region(memory))
        else:
            with pytest.raises(ValueError, match="cannot tell"):
                segment.region(memory)
        kept.close()
        os.unlink(FIRST)
        check_same(fork, first, segment.region(first.buf))

    with_twins(fork, twins, check)


def test_a_pickle_refuses_a_twin_at_its_path(fork):
    def check():
        region = lwshm.Segment("s").map_file(FIRST)
        pickled = pickle.dumps(region.mutex(0))
        os.rename("top/a", "top/c")
        os.rename("top/b", "top/a")
        with pytest.raises(FileNotFoundError, match="replaced"):
            pickle.loads(pickled)
        check_same(fork, region, pickle.loads(pickle.dumps(region)))

    with_twins(fork, subvolumes, check)


def test_a_death_at_any_step_of_adding_a_twin(fork):
    def check():
        segment = lwshm.Segment("s")
        first = segment.map_file(FIRST)
        with first.mutex(0):
            for _ in deaths_at_each_line(fork, lambda _: segment.map_file(SECOND)):
                with segment.map_file(SECOND) as second, second.mutex(0).hold(PATIENCE):
                    assert second._number != first._number

    with_twins(fork, layers, check)


def test_a_dead_holder_of_one_twin_leaves_the_other_alone(fork):
    def check():
        segment = lwshm.Segment("s")
        holders = []
        for path in FIRST, SECOND:
            holders.append(fork(lambda child, p: hold(child, segment.map_file(p).mutex(0)), path))
            holders[-1].receive()
        holders[1].kill()
        lock = segment.map_file(SECOND).mutex(0, on_owner_death=ignore_death)
        with lock.hold(PATIENCE):
            assert lock.owner_died
        assert not is_free(fork, segment.map_file(FIRST).mutex(0))
        finish(holders[0])

    with_twins(fork, subvolumes, check)


def overlay(spell=os.path.abspath, upper=lambda: mount("tmpfs", "up per")):
    def make():
        mount("tmpfs", "lower")
        upper()
        create("lower/layer/copied", "up per/layer/own")
        mount_layers("top", "lower", "up per", spell)
        mapped("top/copied").close()  # which copies it up

    return make


def check_one_face_at_a_time(name, segments):
    segment = lwshm.Segment("s")
    for used, other in itertools.permutations([f"top/{name}", f"up per/layer/{name}"]):
        with segment.map_file(used) as region, region.rwlock(8).reader:
            for through in segments:
                assert "overlay and through its upper" in stranger(other, through)
            assert stranger(used) == "False"
            for way in WAYS.values():
                with pytest.raises(ValueError, match="overlay and through its upper"):
                    way(segment, other)
        gc.collect()


@pytest.mark.parametrize("name", ["own", "copied"])
def test_an_overlay_and_its_upper_directory_are_not_used_at_once(fork, name):
    on_mounts(fork, lambda: check_one_face_at_a_time(name, ["s", "other"]), overlay())


@pytest.mark.skipif(
    tuple(map(int, os.uname().release.split(".")[:2])) < (6, 8),
    reason="an overlay may give no file handles",
)
@pytest.mark.parametrize("kind", ["tmpfs", "ext4"])
def test_nor_where_the_table_of_mounts_does_not_lead_from_one_to_the_other(fork, kind):
    make = overlay(str, lambda: (mount if kind == "tmpfs" else mount_disk)(kind, "up per"))
    on_mounts(fork, lambda: check_one_face_at_a_time("own", ["s"]), make)


def test_a_lower_file_and_its_copy_are_two_files(fork):
    def check():
        segment = lwshm.Segment("s")
        check_apart(fork, segment.map_file("top/copied"), segment.map_file("lower/layer/copied"))

    on_mounts(fork, check, overlay())


@pytest.mark.parametrize("name", ["own", "copied"])
def test_a_file_of_an_overlay_is_one_file_under_every_name(fork, name):
    def check():
        with lwshm.Segment("s").map_file(f"top/{name}").rwlock(8).reader:
            os.link(f"top/{name}", "top/link")
            assert stranger("top/link") == "False"
            os.rename(f"top/{name}", "top/moved")
            assert stranger("top/moved") == "False"

    on_mounts(fork, check, overlay())


def test_anonymous_memory_is_no_twin(segment, fork):
    check_apart(fork, segment.region(mmap.mmap(-1, SIZE)), segment.region(mmap.mmap(-1, SIZE)))
