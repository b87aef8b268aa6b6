"""For the tests of segments and regions: a /dev/shm of one's own, and deaths at chosen lines."""

import contextlib
import ctypes
import fcntl
import gc
import itertools
import os
import shutil
import signal
import subprocess
import sys

import pytest

import lwshm

MB = 1 << 20
_CLONE_NEWNS = 0x20000
_MS_REC, _MS_PRIVATE = 0x4000, 0x40000
_STORAGE_MODULES = {
    f"lwshm.{module}"
    for module in (
        *("_memory.arena", "_memory.growth", "_memory.header", "_memory.shmfile"),
        "_memory.directories",
        *("_names.attachment", "_names.catalogue", "_names.claims", "_names.marks"),
        *("_names.region_table", "_names.user_memory", "regions"),
    )
}


def by_build(compiled, portable):
    return compiled if lwshm.compiled else portable


def with_own_tmpfs(fork, function, options="size=64m", at="/dev/shm"):
    """Run `function()` in a child whose private mount namespace has an empty tmpfs there."""

    def isolated(child):
        libc = ctypes.CDLL(None, use_errno=True)
        # The order matters: nothing is mounted until no mount can spread to the host.
        refused = (
            libc.unshare(_CLONE_NEWNS)
            or libc.mount(b"none", b"/", None, ctypes.c_ulong(_MS_REC | _MS_PRIVATE), None)
            or libc.mount(b"tmpfs", at.encode(), b"tmpfs", ctypes.c_ulong(0), options.encode())
        )
        child.send(os.strerror(ctypes.get_errno()) if refused else None)
        return None if refused else function()

    child = fork(isolated)
    if refusal := child.receive():
        pytest.skip(f"cannot mount in a private namespace: {refusal}")
    return child.result()


def on_mounts(fork, function, *mounts):
    """Run `function()` in a private mount namespace, once each of `mounts` has been called."""

    def mounted():
        try:
            for mount in mounts:
                mount()
        except (OSError, subprocess.CalledProcessError) as error:
            return f"{error} {getattr(error, 'stderr', '')}"
        function()
        return None

    if refusal := with_own_tmpfs(fork, mounted):
        pytest.skip(f"cannot make the file system: {refusal}")


def _run(program, *arguments):
    found = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin:/sbin") or program
    subprocess.run([found, *arguments], check=True, capture_output=True, text=True)


def mount(kind, at, options=""):
    """This and the others that mount are only for `on_mounts`."""
    os.makedirs(at, exist_ok=True)
    libc, kind = ctypes.CDLL(None, use_errno=True), kind.encode()
    if libc.mount(kind, os.fsencode(at), kind, ctypes.c_ulong(0), os.fsencode(options)):
        raise OSError(ctypes.get_errno(), f"cannot mount {kind}")


def mount_disk(kind, at, *options):
    """The loop device goes with the namespace."""
    os.makedirs(at, exist_ok=True)
    with open(f"{at}.img", "wb") as image:
        image.truncate(320 * MB)  # the least that XFS takes
    _run(f"mkfs.{kind}", "-q", *options, image.name)
    _run("mount", "-o", "loop", image.name, at)
    os.unlink(image.name)


def mount_layers(at, lower, upper, spell=os.path.abspath):
    """An overlay of the directories `lower`/layer and `upper`/layer."""
    layers = {"lower": f"{lower}/layer", "upper": f"{upper}/layer", "work": f"{upper}/work"}
    for path in layers.values():
        os.makedirs(path, exist_ok=True)
    options = [f"{layer}dir={spell(path)}" for layer, path in layers.items()]
    mount("overlay", at, ",".join([*options, "xino=off"]))


def subvolume(*arguments):
    _run("btrfs", "subvolume", *arguments)


def drop_capabilities():
    """Root's files stay open to it, but /proc/self/map_files does not."""
    header, nothing = (ctypes.c_uint32 * 2)(0x2008_0522, 0), (ctypes.c_uint32 * 6)()
    assert not ctypes.CDLL(None).capset(header, nothing)


def share_whole_file(child, path):
    with open(path, "rb") as file:
        fcntl.lockf(file, fcntl.LOCK_SH)
        child.send()
        child.receive()


def shm_bytes_used():
    disk = os.statvfs("/dev/shm")
    return (disk.f_blocks - disk.f_bfree) * disk.f_frsize


@contextlib.contextmanager
def shm_filled():
    """Only under `with_own_tmpfs`."""
    disk = os.statvfs("/dev/shm")
    assert 0 < disk.f_blocks * disk.f_frsize <= 64 * MB
    with open("/dev/shm/filler", "wb") as filler:
        os.unlink(filler.name)
        os.posix_fallocate(filler.fileno(), 0, disk.f_bavail * disk.f_frsize)
        yield


def descriptors():
    gc.collect()  # or an earlier test's garbage could close some between two counts
    return len(os.listdir("/proc/self/fd"))


def is_free(fork, lock):
    """As another process finds it."""

    def attempt(child):
        if taken := lock.acquire(False):
            lock.release()
        return taken

    return fork(attempt).result()


def ignore_death(lock):
    pass


def deaths_at_each_line(fork, action):
    """Run `action(step)` in one child after another, each killed a line later than the last.

    Yields the step after each death, and ends when a child gets through. Only the modules that
    keep the segment's file count, and each line only the first two times that it runs.
    """

    def doomed(child, step):
        visits = {}
        lines = itertools.count()

        def trace(frame, event, argument):
            if frame.f_globals.get("__name__") not in _STORAGE_MODULES:
                return None
            line = frame.f_code, frame.f_lineno
            if event == "line":
                visits[line] = visits.get(line, 0) + 1
                if visits[line] <= 2 and next(lines) == step:
                    os.kill(os.getpid(), signal.SIGKILL)
            return trace

        sys.settrace(trace)
        kept = action(step)
        sys.settrace(None)
        del kept

    for step in itertools.count():
        child = fork(doomed, step)
        if child.reap() != -signal.SIGKILL:
            child.result()
            assert step > 20, "the action was not traced"
            return
        child.end()
        yield step
