"""A pickled region opens the file that it meant, or raises."""

import os
import pickle
from pathlib import Path

import pytest

import lwshm
from lwshm._system import file_identity

from helpers.processes import PATIENCE, start_holder, wait_until
from helpers.storage import ignore_death, is_free, mount, mount_disk, mount_layers, on_mounts
from helpers.twins import SIZE, mapped

PATH = Path("top/data")
TEXT = b"somebody's data ".ljust(SIZE, b".")


def overlay_on_ext4():
    mount_disk("ext4", "disk")
    mount_layers("top", "disk/lower", "disk/upper")


DISKS = {
    "ext4": lambda: mount_disk("ext4", "top"),
    "ext4 without birth times": lambda: mount_disk("ext4", "top", "-I", "128"),
    "xfs": lambda: mount_disk("xfs", "top"),
    "btrfs": lambda: mount_disk("btrfs", "top"),
    "tmpfs": lambda: mount("tmpfs", "top"),
    "ramfs": lambda: mount("ramfs", "top"),
    "overlay": overlay_on_ext4,
}
every_disk = pytest.mark.parametrize("disk", DISKS.values(), ids=DISKS)


def pickled_and_closed(segment, make=lambda region: region.mutex(8)):
    with segment.map_file(PATH, SIZE) as region:
        return pickle.dumps(make(region))


def await_next_tick():
    """Until a file made now would have later times than this one."""

    def has_ticked():
        Path("top/clock").touch()
        return os.stat("top/clock").st_ctime_ns > PATH.stat().st_ctime_ns

    wait_until(has_ticked)


def replace():
    PATH.unlink()
    PATH.write_bytes(bytes(SIZE))  # zeros, so that the words give nothing away


@every_disk
def test_a_new_file_at_the_path_is_refused(fork, disk):
    def check():
        segment = lwshm.Segment("s")
        for make in (lambda region: region), (lambda region: region.mutex(8)):
            pickled = pickled_and_closed(segment, make)
            replace()
            with pytest.raises(FileNotFoundError, match="replaced"):
                pickle.loads(pickled)

    on_mounts(fork, check, disk)


@every_disk
def test_the_same_file_loads_whatever_has_been_done_to_it(fork, disk):
    def check():
        segment = lwshm.Segment("s")
        pickled = pickled_and_closed(segment)
        await_next_tick()
        with PATH.open("ab") as file:
            file.write(TEXT)
        PATH.chmod(0o600)
        PATH.rename("top/away").rename(PATH)
        with pickle.loads(pickled):
            assert not is_free(fork, segment.map_file(PATH).mutex(8))

    on_mounts(fork, check, disk)


def test_birth_times_serve_where_file_handles_are_forbidden(fork):
    def check():
        segment = lwshm.Segment("s")
        pickled = pickled_and_closed(segment)
        file_identity._handle = lambda *_: 0
        pickle.loads(pickled)
        await_next_tick()
        replace()
        with pytest.raises(FileNotFoundError, match="has been replaced"):
            pickle.loads(pickled)

    on_mounts(fork, check, DISKS["ext4"])


def test_with_neither_a_file_must_be_unchanged_or_in_use(fork):
    def check():
        file_identity._handle = lambda *_: 0
        segment = lwshm.Segment("s")
        pickled = pickled_and_closed(segment)
        pickle.loads(pickled)
        await_next_tick()
        with segment.map_file(PATH, 2 * SIZE):
            pickle.loads(pickled)
        replace()
        with pytest.raises(FileNotFoundError, match="replaced"):
            pickle.loads(pickled)

    on_mounts(fork, check, DISKS["ext4 without birth times"])


@pytest.mark.parametrize(
    "make",
    [
        lambda region: region.mutex(8),
        lambda region: region.rwlock(8).reader,
        lambda region: region.monitor(8),
        lambda region: region.mutexes(stride=64)[3],
        lambda region: region.rwlocks(),
    ],
)
def test_other_data_written_in_place_is_noticed_and_left_alone(segment, make):
    PATH.parent.mkdir()
    pickled = pickled_and_closed(segment, make)
    PATH.write_bytes(TEXT)
    errors = []  # kept, with whatever their tracebacks keep
    for _ in range(2):
        with pytest.raises(FileNotFoundError, match="replaced") as error:
            pickle.loads(pickled)
        errors.append(error)
    assert PATH.read_bytes() == TEXT


def test_a_dead_holders_word_is_not_taken_for_other_data(segment, fork):
    PATH.parent.mkdir()
    with segment.map_file(PATH, SIZE) as region:
        lock = region.mutex(8, on_owner_death=ignore_death)
        pickled = pickle.dumps(lock)
        start_holder(fork, lock).kill()
    lock = pickle.loads(pickled)
    with lock.hold(PATIENCE):
        assert lock.owner_died


ODD_NAMES = [
    "a\\012b",
    "a\nb\\012c",
    "a\\134b\\040",
    "a (deleted)",
    " a\t\r ",
    os.fsdecode(b"\xff\xfe"),
    "a\\012b/c",
]


@pytest.mark.parametrize("path", ODD_NAMES, ids=ascii)
def test_any_name_pickles(segment, fork, path):
    for name in path, path.replace("\\012", "\n"), path.removesuffix(" (deleted)"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(bytes(SIZE))
    for region in segment.region(mapped(path)), segment.map_file(path):
        with region.mutex(0):
            assert segment.snapshot().locks[0].name == f"{os.path.abspath(path)}+0"
            assert not is_free(fork, pickle.loads(pickle.dumps(region.mutex(0))))


def test_an_unlinked_file_is_not_taken_for_one_named_as_the_kernel_shows_it(segment):
    region = segment.map_file("data", SIZE)
    os.unlink("data")
    Path("data (deleted)").write_bytes(TEXT)
    with pytest.raises(TypeError, match="no name"):
        pickle.dumps(region)
