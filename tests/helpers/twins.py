"""Pairs of files that /proc/self/maps cannot tell apart, on real file systems."""

import mmap
import os
from pathlib import Path

import pytest

from lwshm._system import procmaps

from helpers.storage import mount, mount_disk, mount_layers, on_mounts, subvolume

SIZE = mmap.PAGESIZE
FIRST, SECOND = "top/a/data", "top/b/data"


def create(*paths):
    for path in paths:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        Path(path).write_bytes(bytes(SIZE))


def mapped(path):
    with open(path, "r+b") as file:
        return mmap.mmap(file.fileno(), SIZE)


def seen_as(path):
    with mapped(path) as memory, memoryview(memory) as view:
        backing = procmaps.backing_of(procmaps.address_of(view), 1)
    return backing.device, backing.inode


def subvolumes(top="top"):
    mount_disk("btrfs", top)
    for name in "ab":
        subvolume("create", f"{top}/{name}")
        create(f"{top}/{name}/data")


def snapshot():
    """These share even their birth time."""
    mount_disk("btrfs", "top")
    subvolume("create", "top/a")
    create(FIRST)
    subvolume("snapshot", "top/a", "top/b")


def layers():
    mount("tmpfs", "lower")
    mount("tmpfs", "upper")
    create(*(f"lower/layer/a/{number}" for number in range(30)), "upper/layer/b/data")
    inode = os.stat("upper/layer/b/data").st_ino
    twin = next(path for path in Path("lower/layer/a").iterdir() if path.stat().st_ino == inode)
    twin.rename("lower/layer/a/data")
    mount_layers("top", "lower", "upper")


def subvolumes_in_a_layer():
    """Here even `stat` gives one device and inode."""
    mount_disk("btrfs", "disk")
    os.makedirs("disk/upper/layer")
    for name in "ab":
        subvolume("create", f"disk/upper/layer/{name}")
        create(f"disk/upper/layer/{name}/data")
    mount_layers("top", "disk/lower", "disk/upper")


all_twins = pytest.mark.parametrize("twins", [subvolumes, snapshot, layers, subvolumes_in_a_layer])


def with_twins(fork, twins, function):
    def confirm():
        if seen_as(FIRST) != seen_as(SECOND):
            raise OSError("this kernel tells the two files apart")

    on_mounts(fork, function, twins, confirm)
