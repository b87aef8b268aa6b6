"""The segments and queues that a process has open, as paths by which to reach them from here."""

import contextlib
import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..._memory import directories
from ..._system.descriptors import OpenFile

_QUEUE = "/memfd:lwshm"
Inode = tuple[int, int]  # with its device


@dataclass(frozen=True)
class File:
    name: str  # as the process knows it
    path: str | None  # None if there is no way to it
    inode: Inode

    @property
    def is_queue(self) -> bool:
        return self.name == _QUEUE

    @contextlib.contextmanager
    def opened(self) -> Iterator[int]:
        """Read-only. The path may lead to a device by now, so it is checked before it is opened."""
        with OpenFile(self.path or "", os.O_PATH) as handle:
            if _inode_of(os.fstat(handle)) != self.inode:
                raise FileNotFoundError(self.name)
            with OpenFile(f"/proc/self/fd/{handle}", os.O_RDONLY) as descriptor:
                yield descriptor


def of_process(pid: int) -> list[File]:
    """Raises PermissionError for another user's process."""
    found = {file.inode: file for file in by_descriptor(pid)}
    numbers = {number for _, number in found}  # on btrfs, the maps give another device
    return [*found.values(), *_only_mapped(pid, numbers)]


def by_descriptor(pid: int) -> Iterator[File]:
    for number in os.listdir(f"/proc/{pid}/fd"):
        path = f"/proc/{pid}/fd/{number}"
        with contextlib.suppress(FileNotFoundError):  # it has just been closed
            if (name := _name_if_ours(os.readlink(path))) and (file := _regular(name, path)):
                yield file


def in_directory() -> Iterator[File]:
    for path in directories.paths():
        if not os.path.islink(path) and (file := _regular(path, path)):
            yield file


def _only_mapped(pid: int, known: set[int]) -> Iterator[File]:
    """A daemon may have closed every descriptor, and its locks are still held."""
    for row in Path(f"/proc/{pid}/maps").read_bytes().split(b"\n"):
        if b"lwshm" not in row:
            continue
        span, permissions, _, _, number, link = os.fsdecode(row).split(None, 5)
        name = _name_if_ours(link)
        if name and "s" in permissions and int(number) not in known:
            known.add(int(number))
            ways = f"/proc/{pid}/map_files/{span}", f"/proc/{pid}/root{name}", name
            files = filter(None, (_regular(name, way) for way in ways))
            lost = File(name, None, (0, int(number)))
            yield next((file for file in files if file.inode[1] == int(number)), lost)


def _name_if_ours(link: str) -> str | None:
    name = link.removesuffix(" (deleted)")
    is_ours = name == _QUEUE or os.path.basename(name).startswith(directories.PREFIX)
    return name if is_ours else None


def _regular(name: str, path: str) -> File | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return File(name, path, _inode_of(status)) if stat.S_ISREG(status.st_mode) else None


def _inode_of(status: os.stat_result) -> Inode:
    return status.st_dev, status.st_ino
