"""Segments outside /dev/shm: under LWSHM_DIR, where /dev/shm is missing, and across a reboot."""

import hashlib
import os
import pickle
import random
import stat
import struct
import subprocess
import sys
from pathlib import Path

import pytest

import lwshm
from lwshm._memory import layout

from helpers.processes import PATIENCE, is_told, run_python, shm_path, start_holder, try_lock
from helpers.storage import ignore_death, mount, mount_disk, mount_layers, on_mounts, with_own_tmpfs
from helpers.sync import METHODS, run_cleanly

PAGE = 4096
TEMPORARY = "/dev/temporary"  # in a private /dev; short enough to have a socket in it


@pytest.fixture
def directory(tmp_path, monkeypatch):
    (tmp_path / "segments").mkdir()
    monkeypatch.setenv("LWSHM_DIR", "segments")
    try:
        lwshm.Segment().close()
    except lwshm.LwshmError as error:
        pytest.skip(str(error))
    return tmp_path / "segments"


def command(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "lwshm", *arguments], capture_output=True, text=True
    )


def without_dev_shm(fork, function):
    """With an empty temporary directory, which must be empty again afterwards."""

    def run():
        Path("/dev/null").touch()
        os.mkdir(TEMPORARY)
        os.environ["TMPDIR"] = TEMPORARY
        result = function()
        assert os.listdir(TEMPORARY) == []
        return result

    return with_own_tmpfs(fork, run, at="/dev")


# ---- LWSHM_DIR


def test_a_segment_goes_to_the_directory_and_its_locks_survive_a_kill(directory, name, fork):
    with lwshm.Segment(name) as segment:
        assert os.listdir(directory) == [f"lwshm.{name}"]
        assert not os.path.exists(shm_path(name))
        lock = segment.mutex("m", on_owner_death=ignore_death)
        holder = start_holder(fork, lock)
        assert not try_lock(lock)
        holder.kill()
        assert is_told(lock)
        os.chdir("/")
        segment.unlink()
    assert os.listdir(directory) == []


def test_every_command_uses_the_directory(directory, name, fork):
    assert command("run", name, "job", "--", "true").returncode == 0
    with lwshm.Segment(name, create=False) as segment:
        start_holder(fork, segment.mutex("job")).kill()
    assert [line.split()[0] for line in command("list").stdout.splitlines()] == ["SEGMENT", name]
    assert "job" in command("show", name).stdout
    for subcommand in ("deadlocks", "recover", "rm"):
        assert command(subcommand, name).returncode == 0
    run_python("import lwshm, os; segment = lwshm.Segment(); os.kill(os.getpid(), 9)")
    assert command("gc").stdout.startswith("Removed tmp-")
    assert os.listdir(directory) == []


@pytest.mark.parametrize("maker", ["", "segments"])
@pytest.mark.parametrize("loader", ["", "segments", "/nowhere"])
def test_a_pickle_finds_its_segment_whatever_the_loaders_environment(
    directory, name, monkeypatch, maker, loader
):
    source = "import pickle, sys; print(pickle.loads(bytes.fromhex(sys.argv[1])).locked())"
    monkeypatch.setenv("LWSHM_DIR", maker)
    with lwshm.Segment(name) as segment, segment.mutex("m"):
        pickled = pickle.dumps(segment.mutex("m")).hex()
        outcome = run_python(source, pickled, env={**os.environ, "LWSHM_DIR": loader}, cwd="/")
    assert (outcome.stdout, outcome.stderr) == ("True\n", "")


def test_a_process_that_closes_its_descriptors_finds_the_file_again(directory, fork):
    def run(_):
        segment = lwshm.Segment("s")
        os.close(lwshm.segment.attachment_of(segment).file.descriptor.number)
        return len(segment.buffer("b", 1 << 20))

    assert fork(run).result() == 1 << 20


@pytest.mark.parametrize("place", ["missing", "file"])
def test_a_wrong_directory_is_named_and_never_made(monkeypatch, place):
    Path("file").touch()
    monkeypatch.setenv("LWSHM_DIR", place)
    for name in ("named", None):
        with pytest.raises(lwshm.SegmentNotFoundError, match=f"'{place}'.*LWSHM_DIR"):
            lwshm.Segment(name)
    assert "LWSHM_DIR" in command("list").stderr
    assert os.listdir() == ["file"]


def test_a_link_in_place_of_a_segment_is_not_followed(directory):
    Path("victim").touch()
    (directory / "lwshm.s").symlink_to("../victim")
    with pytest.raises(lwshm.SegmentFormatError, match="not a regular file"):
        lwshm.Segment("s")
    assert not Path("victim").read_bytes()


@pytest.mark.parametrize(
    ("mounting", "words"),
    [
        (lambda: mount_layers("there", "/dev/shm/low", "/dev/shm/up"), "on overlayfs"),
        (lambda: mount("mqueue", "there"), "outside this kernel"),
    ],
    ids=["overlayfs", "another"],
)
def test_a_directory_where_locks_may_not_be_safe_is_refused(fork, monkeypatch, mounting, words):
    def check():
        before = os.listdir("there")
        with pytest.raises(lwshm.LwshmError, match=f"{words}.*LWSHM_DIR"):
            lwshm.Segment("s")
        assert os.listdir("there") == before

    monkeypatch.setenv("LWSHM_DIR", "there")
    on_mounts(fork, check, mounting)


@pytest.mark.parametrize("kind", ["ext4", "xfs", "btrfs"])
def test_locks_work_on_a_disk(fork, monkeypatch, kind):
    def check():
        lock = lwshm.Segment("s").mutex("m", on_owner_death=ignore_death)
        start_holder(fork, lock).kill()
        assert is_told(lock)

    monkeypatch.setenv("LWSHM_DIR", "disk")
    on_mounts(fork, check, lambda: mount_disk(kind, "disk"))


# ---- After a reboot


def use_and_die(fork, number):
    """The names that it made, each of which it held as it was killed."""

    def run(child):
        segment = lwshm.Segment("s", max_waiters=64)
        for name in names:
            segment.mutex(name, on_owner_death=ignore_death).acquire()
        segment.buffer("kept", 8)[:] = b"survives"
        child.send()
        child.receive()

    names = [f"lock {number}.{each}" for each in range(25)]
    child = fork(run)
    child.receive()
    child.kill()
    return names


def reboot(path, image):
    image = bytearray(image)
    struct.pack_into("=Q", image, layout.BOOT, 1)  # any boot but this one
    path.unlink()
    path.write_bytes(image)


def test_the_boot_is_stored_on_a_disk_where_the_format_says(directory, segment):
    boot = hashlib.blake2b(Path("/proc/sys/kernel/random/boot_id").read_bytes(), digest_size=8)
    is_on_disk = subprocess.getoutput(f"stat -fc %T {directory}") not in ("tmpfs", "ramfs")
    stored = (directory / f"lwshm.{segment.name}").read_bytes()[104:112]
    assert stored == (boot.digest() if is_on_disk else bytes(8))


def test_a_segment_on_disk_outlives_a_reboot_with_its_data_and_its_notices(directory, fork):
    names = use_and_die(fork, 0)
    reboot(directory / "lwshm.s", (directory / "lwshm.s").read_bytes())
    with lwshm.Segment("s", create=False) as segment:
        assert bytes(segment.buffer("kept", 8)) == b"survives"
        assert all(is_told(segment.mutex(name, on_owner_death=ignore_death)) for name in names)


@pytest.mark.parametrize("seed", range(8))
def test_a_power_cut_that_saved_only_some_pages_leaves_sound_locks(directory, fork, seed):
    path, names = directory / "lwshm.s", []
    lwshm.Segment("s", max_waiters=64).close()
    moments = [path.read_bytes()]
    for number in range(4):
        names += use_and_die(fork, number)
        moments.append(path.read_bytes())
    size, choose = len(moments[-1]), random.Random(seed).choice
    moments = [moment.ljust(size, b"\0") for moment in moments]
    pages = [choose(moments)[start : start + PAGE] for start in range(PAGE, size, PAGE)]
    if seed == 0:
        pages = [moments[-1][PAGE:]]
    reboot(path, moments[0][:PAGE] + b"".join(pages))  # the header is the oldest of all

    with lwshm.Segment("s", create=False) as segment:
        names += [f"new {number}" for number in range(50)]
        locks = [segment.mutex(name, on_owner_death=ignore_death) for name in names]
        for lock in locks:  # all at once, so no two may share a word
            assert lock.acquire(timeout=PATIENCE)
        assert not fork(lambda _: any(map(try_lock, locks))).result()
        for lock in locks:
            lock.release()


def test_opening_again_in_the_same_boot_wastes_no_room(directory):
    sizes = []
    for number in range(20):
        with lwshm.Segment("s") as segment:
            segment.mutex(f"m{number}")
        sizes.append((directory / "lwshm.s").stat().st_size)
    assert sizes[-1] - sizes[0] <= PAGE


# ---- No /dev/shm


def test_a_named_segment_never_falls_back_and_its_error_names_the_variable(fork):
    def check():
        with pytest.raises(lwshm.SegmentNotFoundError, match=r"/dev/shm is missing.*LWSHM_DIR"):
            lwshm.Segment("named")
        assert "LWSHM_DIR" in command("run", "named", "m", "true").stderr

    without_dev_shm(fork, check)


def test_a_nameless_segment_falls_back_to_a_private_file_that_commands_find(fork):
    def check():
        with lwshm.Segment() as segment, segment.mutex("held"):
            [file] = Path(TEMPORARY).iterdir()
            assert stat.S_IMODE(file.stat().st_mode) == 0o600
            assert segment.name in command("list").stdout
            assert "held" in command("show", segment.name).stdout
        run_python("import lwshm, os; segment = lwshm.Segment(); os.kill(os.getpid(), 9)")
        assert len(os.listdir(TEMPORARY)) == 1
        lwshm.Segment().close()

    without_dev_shm(fork, check)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("program", ["dying_task", "executor", "values"])
def test_the_context_just_works_without_dev_shm(fork, program, method):
    without_dev_shm(fork, lambda: run_cleanly("sync_programs.py", program, method))


def test_an_unsafe_temporary_directory_is_passed_over(fork):
    def check():
        mount_layers("overlay", "/dev/low", "/dev/up")
        os.environ.update(TMPDIR=os.path.abspath("overlay"), TEMP=TEMPORARY)
        with lwshm.Segment():
            assert (len(os.listdir("overlay")), len(os.listdir(TEMPORARY))) == (0, 1)

    without_dev_shm(fork, check)
