"""A file's log: it outlasts the segment, and is applied to no other file."""

import errno
import mmap
import os
import shutil
import stat
from pathlib import Path

import numpy
import pytest

import lwshm
from lwshm.records import log_files

from helpers.processes import finish, run_python, wait_until
from helpers.records import (
    LOG,
    OPENING,
    PATH,
    changed,
    is_free,
    kill_within,
    new_accounts,
    reopened,
    stay_within,
)
from helpers.shell import output_of, run
from helpers.storage import by_build, mount, mount_layers, on_mounts, with_own_tmpfs


def crash(fork, data, indices=(1, 2)):
    """As of a container: the segment goes with the process."""

    def records():
        segment = lwshm.Segment(f"test-{os.getpid()}")
        segment.unlink()
        accounts = segment.records(data)
        with accounts.transaction(60):
            data["name"][60] = b"committed"
        return accounts

    kill_within(fork, records, data, indices)
    assert list(changed(data)) == list(indices)


@pytest.mark.parametrize("indices", [(1, 2), range(50), range(100)])
def test_a_new_segment_undoes_what_the_old_ones_dead_left(segment, data, fork, indices):
    crash(fork, data, indices)
    segment.records(reopened())
    assert changed(data) == {}
    assert data["name"][60] == b"committed"


def test_on_an_overlay_too(fork):
    def run():
        os.chdir("merged")
        data = new_accounts()
        crash(fork, data)
        accounts = lwshm.Segment().records(data)
        assert changed(data) == {}
        assert is_free(fork, accounts, 1)

    layers = (lambda: mount("tmpfs", "base")), (lambda: mount_layers("merged", "base/a", "base/b"))
    on_mounts(fork, run, *layers)


def test_a_shorter_view_leaves_the_rest_to_a_longer_one(segment, data, fork):
    crash(fork, data, (1, 90))
    segment.records(data[:50]).close()
    assert list(changed(data)) == [90]
    segment.records(data)
    assert changed(data) == {}


@pytest.mark.parametrize("how", ["copied", "moved"])
def test_the_pair_can_be_copied_or_moved(segment, data, fork, how):
    crash(fork, data)
    for suffix in ("", "-lwshm"):
        (shutil.copy if how == "copied" else os.rename)(PATH + suffix, "other.npy" + suffix)
    other = reopened("other.npy")
    segment.records(other)
    assert changed(other) == {}


@pytest.mark.parametrize("how", ["renamed over", "made again", "by a copy of itself"])
def test_a_file_that_has_replaced_the_logs_own_is_left_alone(segment, fork, how):
    crash(fork, new_accounts())
    if how == "made again":
        os.unlink(PATH)
        new_accounts(balance=7)
    else:
        shutil.copy(PATH, "new") if "copy" in how else new_accounts(path="new", balance=7)
        os.rename("new", PATH)
    data, before = reopened(), Path(PATH).read_bytes()
    with segment.records(data).read(range(100)):
        assert Path(PATH).read_bytes() == before


@pytest.mark.parametrize("how", ["other data", "a backup", "another layout"])
def test_so_is_one_that_was_overwritten_in_place(segment, data, fork, how):
    data["balance"][1] = 3
    shutil.copy(PATH, "backup")
    data["balance"][1] = OPENING
    crash(fork, data)
    if how == "a backup":
        shutil.copy("backup", PATH)
    else:
        numpy.save(PATH, numpy.arange(1000) if "layout" in how else numpy.ones(100, data.dtype))
    before = Path(PATH).read_bytes()
    with pytest.warns(RuntimeWarning, match="has been overwritten"):
        accounts = segment.records(reopened())
    with accounts.read(range(100)):
        assert Path(PATH).read_bytes() == before


def test_an_overwrite_is_noticed_though_every_transaction_has_the_first_record(segment, fork):
    def append_and_die(_):
        accounts = segment.records(data)
        for order in (1, 2, 3):
            with accounts.transaction(0, order):
                data["balance"][[0, order]] = order
                if order == 3:
                    os._exit(0)

    data = new_accounts(balance=0)
    fork(append_and_die).reap()
    data = new_accounts(balance=0)
    with pytest.warns(RuntimeWarning, match="has been overwritten"):
        segment.records(data)
    assert not data["balance"].any()


def test_a_look_at_another_part_does_not_hide_an_overwrite(segment, data, fork):
    crash(fork, data, [70])
    data = new_accounts(balance=7)
    segment.records(data[:10]).close()
    with pytest.warns(RuntimeWarning, match="has been overwritten"):
        segment.records(data)
    assert (data["balance"] == 7).all()


def test_transactions_in_another_layout_are_no_overwrite(segment, data, fork):
    crash(fork, data)
    with segment.records(data[20:].view("u1"), size=3 * data.itemsize).transaction(range(26)):
        data["name"][20:98] = b"changed"
    segment.records(data)
    assert changed(data) == {}


def test_a_log_that_was_restored_in_place_beside_a_new_file_is_not_dropped(segment, data, fork):
    def restore_log():
        Path(LOG).write_bytes(log)
        return os.stat(LOG).st_ctime_ns > os.stat(PATH).st_ctime_ns

    crash(fork, data)
    log = Path(LOG).read_bytes()
    os.rename(shutil.copy(PATH, "backup"), PATH)
    wait_until(restore_log)
    with pytest.raises(ValueError, match="restored together"):
        segment.records(reopened())
    assert Path(LOG).read_bytes() == log


def test_hard_links_get_a_warning(segment, data):
    os.link(PATH, "other.npy")
    with pytest.warns(RuntimeWarning, match="hard links"):
        segment.records(data)


def test_a_file_that_is_only_named_like_a_segment_has_its_log_beside_it(segment):
    segment.records(new_accounts(path="lwshm.accounts"))
    assert os.path.exists("lwshm.accounts-lwshm")


def test_an_edit_to_one_other_record_is_no_reason_not_to_undo(segment, data, fork):
    crash(fork, data)
    data["name"][25] = b"edited"
    segment.records(data)
    assert changed(data) == {}


def test_the_users_of_a_replaced_file_keep_its_log(segment, accounts, data, fork):
    with pytest.raises(InterruptedError), accounts.transaction(1):
        data["balance"][1] = 0
        os.rename(new_accounts(path="new", balance=7).filename, PATH)
        new = reopened()
        assert is_free(fork, segment.records(new), 1)
        assert not is_free(fork, segment.records(data), 1)
        raise InterruptedError
    assert changed(data) == {}
    assert (new["balance"] == 7).all()


@pytest.mark.parametrize("how", ["a hard link", "renamed", "its log deleted", "unlinked"])
def test_one_file_never_has_two_logs_at_once(segment, data, fork, how):
    holder = fork(lambda child: stay_within(child, segment.records(data).transaction(1)))
    holder.receive()
    if how in ("a hard link", "renamed"):
        (os.rename if how == "renamed" else os.link)(PATH, "other.npy")
        data = reopened("other.npy")
    else:
        os.unlink(PATH if how == "unlinked" else LOG)
    before = os.listdir()
    with pytest.raises(ValueError, match="has records in use whose log is not"):
        segment.records(data)
    assert os.listdir() == before
    finish(holder)


def test_a_symbolic_link_leads_to_the_same_log(segment, data, fork):
    os.symlink(PATH, "link.npy")
    holder = fork(lambda child: stay_within(child, segment.records(data).transaction(1)))
    holder.receive()
    assert not is_free(fork, segment.records(reopened("link.npy")), 1)
    finish(holder)


def test_a_second_segment_is_refused(accounts, data):
    with lwshm.Segment() as other, pytest.raises(ValueError, match="one segment at a time"):
        other.records(data)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_the_log_is_as_open_as_its_file(segment, data, mode):
    os.chmod(PATH, mode)
    segment.records(data)
    assert stat.S_IMODE(os.stat(LOG).st_mode) == mode


@pytest.mark.parametrize(
    ("make", "error"),
    [
        (lambda: Path(LOG).write_text("mine"), lwshm.SegmentFormatError),
        (lambda: os.mkfifo(LOG), lwshm.SegmentFormatError),
        (lambda: os.symlink("elsewhere", LOG), OSError),
        (lambda: os.mkdir(LOG), OSError),
    ],
)
def test_something_else_in_the_logs_place_is_left_alone(segment, data, make, error):
    make()
    before = os.lstat(LOG)
    with pytest.raises(error, match=LOG):
        segment.records(data)
    assert os.lstat(LOG)[:7] == before[:7]


def test_a_name_too_long_for_a_log_is_refused(segment):
    with pytest.raises(OSError, match="shorter name") as caught:
        segment.records(new_accounts(path="x" * 255))
    assert caught.value.errno == errno.ENAMETOOLONG


# ---- Memory that has no file on a disk

PROGRAM = """
import mmap, multiprocessing, os, signal, sys, lwshm
from multiprocessing import shared_memory
segment, block = lwshm.Segment(), shared_memory.SharedMemory(create=True, size=64)
block.unlink() if sys.argv[1] == "unlinked" else None
buffer = {
    "anonymous": mmap.mmap(-1, 64),
    "array": multiprocessing.RawArray("B", 64),
    "buffer": segment.buffer("rows", 64),
}.get(sys.argv[1], block.buf)

def die_within():
    if not (pid := os.fork()):
        with segment.records(buffer, size=8).transaction(0):
            buffer[0] = 1
            os.kill(os.getpid(), signal.SIGKILL)
    os.waitpid(pid, 0)
    assert buffer[0] == 1

die_within()
rows = segment.records(buffer, size=8)
assert buffer[0] == 0
if sys.argv[2] != "open" or buffer is block.buf:
    rows.close()
if sys.argv[2] == "torn":
    die_within()
block.unlink() if sys.argv[1] != "unlinked" else None
"""


@pytest.mark.parametrize("end", ["open", "closed", "torn"])
@pytest.mark.parametrize("kind", ["anonymous", "array", "buffer", "shared", "unlinked"])
def test_any_shared_memory_is_undone_and_leaves_nothing_behind(fork, kind, end):
    def check():
        outcome = run_python(PROGRAM, kind, end)
        if end == "torn":  # its last user was killed
            assert "Removed the log" in output_of(run("gc"))
        assert (outcome.returncode, outcome.stderr, os.listdir("/dev/shm")) == (0, "", [])

    with_own_tmpfs(fork, check)


def test_opening_races_with_the_last_users_removal_of_the_log(segment, fork):
    memory = mmap.mmap(-1, 64)

    def churn(_):
        for _ in range(by_build(150, 40)):
            segment.records(memory, size=8).close()

    for child in [fork(churn) for _ in range(3)]:
        child.result()


@pytest.mark.parametrize(
    ("step", "looks_the_same"), [("exists", False), ("_open_file", False), ("_open_file", True)]
)
def test_the_last_user_removes_the_log_just_before_another_opens_it(
    segment, fork, monkeypatch, step, looks_the_same
):
    if looks_the_same:  # as a new log does that gets the old one's inode number
        monkeypatch.setattr(log_files, "digest", lambda _: 0)
    memory, take_step = mmap.mmap(-1, 64), getattr(log_files, step)
    is_open, may_close = segment.event("is open"), segment.event("may close")

    def last_user(_):
        records = segment.records(memory, size=8)
        is_open.set()
        may_close.wait()
        records.close()

    def step_late(place):
        monkeypatch.setattr(log_files, step, take_step)
        may_close.set()
        child.result()
        assert not os.path.exists(getattr(place, "path", place))
        return take_step(place)

    child = fork(last_user)
    is_open.wait()
    monkeypatch.setattr(log_files, step, step_late)
    assert len(segment.records(memory, size=8)) == 8
    assert may_close.is_set()


@pytest.mark.parametrize("end", ["closed", "dropped"])
def test_memory_is_whole_before_it_is_put_to_another_use(segment, fork, end):
    data = numpy.frombuffer(mmap.mmap(-1, 64), "i8")
    data[:], kept = 1, [segment.records(data)]
    kill_within(fork, lambda: kept[0], data, [1])
    kept[0].close() if end == "closed" else kept.clear()
    assert data.all()


def test_gc_removes_the_logs_of_the_dead_once_their_data_has_gone(fork):
    def check():
        path = "/dev/shm/accounts.npy"
        crash(fork, new_accounts(path=path))
        assert output_of(run("gc")) == ""
        os.unlink(path)
        assert f"Would remove the log {path}-lwshm" in output_of(run("gc", "-n")).replace("'", "")
        assert os.listdir("/dev/shm") == ["accounts.npy-lwshm"]
        output_of(run("gc"))
        assert os.listdir("/dev/shm") == []

    with_own_tmpfs(fork, check)


def test_unlinking_a_segment_removes_the_logs_beside_it(fork):
    def check():
        segment = lwshm.Segment("bank")
        data = numpy.frombuffer(segment.buffer("rows", 64), "i8")
        kill_within(fork, lambda: segment.records(data), data, [1])
        assert len(os.listdir("/dev/shm")) == 2
        segment.unlink()
        assert os.listdir("/dev/shm") == []

    with_own_tmpfs(fork, check)
