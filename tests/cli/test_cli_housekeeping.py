"""`lwshm list`, `rm` and `gc`. What concerns every segment runs in a /dev/shm of its own."""

import os
import shutil
import signal
import socket
from pathlib import Path

import pytest

import lwshm
from lwshm._memory import directories, shmfile
from lwshm.segment import attachment_of

from helpers.processes import Child, finish, shm_path, start_holder, start_waiter, try_lock
from helpers.shell import (
    NOBODY,
    assert_refused,
    columns,
    leave_corpse,
    needs_root,
    output_of,
    rows_in,
    run,
    run_forked,
)
from helpers.storage import with_own_tmpfs


def abandon_a_temporary_segment():
    def die(child):
        shmfile.sweep = lambda *_: []  # or it would take the earlier ones with it
        segment = lwshm.Segment()
        segment.mutex("orders").acquire()
        child.send(segment.name)
        os.kill(os.getpid(), signal.SIGKILL)

    child = Child(die)
    name = child.receive()
    child.reap()
    return name


def make_idle(fork, name, **options):
    fork(lambda _: lwshm.Segment(name, **options).close()).result()
    return Path(shm_path(name))


def listed(**options):
    return {row["SEGMENT"]: row for row in rows_in(output_of(run_forked("list", **options)))}


# list


def test_list_counts_processes_and_locks(segment, fork):
    orders = segment.mutex("orders")
    segment.mutex("idle")
    for lock in (orders, segment.mutexes("rows", 9)[1]):
        start_holder(fork, lock)
    for _ in range(2):
        start_waiter(fork, orders)
    rows = [row for row in rows_in(output_of(run("list"))) if row["SEGMENT"] == segment.name]
    assert columns(rows, "OWNER", "SIZE", "PROCESSES", "SLOTS", "HELD", "AWAITED", "STATE") == [
        (Path(shm_path(segment.name)).owner(), "1.5M", "5", "4/4096", "2", "1", "ok")
    ]
    leave_corpse(fork, segment.mutex("idle"))
    assert columns([listed()[segment.name]], "HELD", "STATE") == [("2", "dead-holder")]


@needs_root
def test_list_is_not_stopped_by_any_entry(fork):
    def scene():
        assert listed() == {}
        good = make_idle(fork, "good", mode=0o644)
        make_idle(fork, "private")
        data = good.read_bytes()
        contents = {
            "cut": data[:999],
            "newer": data[:8] + b"\xff" * 4 + data[12:],
            "empty": b"",
            "text": b"someone else's",
            "not a name \x1b[2J": data,
        }
        for name, content in contents.items():
            Path(shm_path(name)).write_bytes(content)
            os.chmod(shm_path(name), 0o644)
        os.chown(shm_path("text"), 54321, 54321)
        os.symlink(good, shm_path("link"))
        os.mkfifo(shm_path("fifo"))
        os.mkdir(shm_path("directory"))
        with socket.socket(socket.AF_UNIX) as server:
            server.bind(shm_path("socket"))
        shutil.copy(good, "/dev/shm/unrelated")
        present = directories.paths()
        directories.paths = lambda: [shm_path("a-vanished-one"), *present]
        return listed(user=NOBODY)

    rows = with_own_tmpfs(fork, scene)
    assert {name: row["STATE"] for name, row in rows.items()} == {
        "good": "ok",
        "private": "forbidden",
        "empty": "unfinished",
        **dict.fromkeys(["cut", "newer"], "unreadable"),
        **dict.fromkeys(["text", "link", "fifo", "directory", "socket"], "foreign"),
    }
    assert columns([rows["text"]], "OWNER", "SIZE", "HELD") == [("54321", "14", "-")]


# rm


def test_rm_removes_a_segment_that_only_the_dead_have_used(name, fork):
    def die(child):
        lwshm.Segment(name).mutex("orders").acquire()
        os.kill(os.getpid(), signal.SIGKILL)

    fork(die).reap()
    assert output_of(run("rm", name)) == ""
    assert not os.path.lexists(shm_path(name))


def test_rm_refuses_even_an_idle_stopped_user_unless_forced(name, fork):
    def use(child):
        lock = lwshm.Segment(name).mutex("orders")
        child.send()
        child.receive()
        assert try_lock(lock)

    user = fork(use)
    user.receive()
    user.stop()
    assert_refused(run_forked("rm", name), "is in use")
    assert os.path.exists(shm_path(name))
    output_of(run_forked("rm", "--force", name))
    assert not os.path.lexists(shm_path(name))
    user.resume()
    finish(user)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:8],
        lambda data: data[:8] + b"\xff" * 4 + data[12:],
        lambda data: data[:16] + b"garbage" + data[23:],
        lambda data: b"",
    ],
    ids=["cut", "newer", "checksum", "unfinished"],
)
def test_rm_removes_what_lwshm_made_but_cannot_read(name, fork, damage):
    path = make_idle(fork, name)
    path.write_bytes(damage(path.read_bytes()))
    output_of(run_forked("rm", name))
    assert not path.exists()


def test_force_does_not_extend_to_a_link_or_a_foreign_file(name, fork, tmp_path):
    path, target = make_idle(fork, name), tmp_path / "segment"
    shutil.move(path, target)
    path.symlink_to(target)
    assert_refused(run_forked("rm", "-f", name), "is not a regular file")
    assert path.is_symlink()
    assert target.exists()
    path.unlink()
    path.write_bytes(bytes(4096))
    assert_refused(run_forked("rm", "-f", name), "left alone")
    assert path.read_bytes() == bytes(4096)


def test_a_user_who_arrives_during_rm_gets_a_new_segment(name, fork):
    def remove_slowly(child):
        unlink = shmfile.unlink
        shmfile.unlink = lambda *arguments: (child.send(), child.receive(), unlink(*arguments))
        lwshm.cli.main(["rm", name], standalone_mode=False)

    def arrive(child):
        sleep = shmfile.libc.sleep
        announce = iter([child.send])
        shmfile.libc.sleep = lambda seconds: next(announce, lambda: sleep(seconds))()
        with lwshm.Segment(name) as segment:
            return os.fstat(attachment_of(segment).arena.descriptor.checked()).st_nlink

    make_idle(fork, name)
    remover = fork(remove_slowly)
    remover.receive()  # it has found the segment unused, and has yet to unlink it
    newcomer = fork(arrive)
    newcomer.receive()  # it has opened the old file, and is kept waiting
    finish(remover)
    assert newcomer.result() == 1


# gc


def test_gc_alone_removes_the_abandoned_and_nothing_else(fork):
    def scene():
        used = lwshm.Segment()
        named = make_idle(fork, directories.temporary_name())  # it only looks temporary
        make_idle(fork, "shop")
        Path(shm_path(directories.temporary_name())).write_bytes(b"someone else's")
        Path(shm_path(directories.temporary_name())).symlink_to(named)
        kept = set(os.listdir("/dev/shm"))
        gone = sorted(abandon_a_temporary_segment() for _ in range(2))
        everything = set(os.listdir("/dev/shm"))

        for command in ("show", "top", "deadlocks"):
            output_of(run_forked(command, gone[0]))
        states = {name: row["STATE"] for name, row in listed().items()}
        assert [name for name, state in states.items() if state == "abandoned"] == gone
        assert states[used.name] == "ok"
        planned = output_of(run_forked("gc", "--dry-run"))
        assert planned.splitlines() == [f"Would remove {name}" for name in gone]
        assert set(os.listdir("/dev/shm")) == everything

        assert output_of(run("gc")).splitlines() == [f"Removed {name}" for name in gone]
        assert set(os.listdir("/dev/shm")) == kept
        assert output_of(run_forked("gc")) == ""

    with_own_tmpfs(fork, scene)


@needs_root
def test_gc_and_rm_leave_another_users_segment(fork):
    def scene():
        name = abandon_a_temporary_segment()
        os.chmod(shm_path(name), 0o666)
        for options in (["--dry-run"], []):
            assert output_of(run_forked("gc", *options, user=NOBODY)) == ""
        assert_refused(run_forked("rm", "-f", name, user=NOBODY), "no permission to remove")
        assert os.path.exists(shm_path(name))

    with_own_tmpfs(fork, scene)
