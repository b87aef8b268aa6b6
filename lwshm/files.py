"""Which file a mapping is of, and whether two mappings are of the same one.

Files of different btrfs subvolumes, or of an overlay's layers, can be *twins*: /proc/self/maps
gives them one device and inode.
"""

import contextlib
import mmap
import stat
from collections.abc import Iterator
from dataclasses import dataclass

from . import mounts, procmaps, stamps
from .mapping import Mapping
from .procmaps import Backing
from .stamps import Stamp
from .unpatched import posix

_TYPES_WITH_TWINS = ("btrfs", "overlay", "bcachefs")


@dataclass(frozen=True)
class File:
    device: int  # this and the inode are those of /proc/self/maps
    inode: int
    path: str
    stamp: Stamp | None  # None if it could not be opened, or was described by lwshm 0.1.0

    @classmethod
    def of(cls, backing: Backing, descriptor: int | None) -> "File":
        stamp = None if descriptor is None else stamps.of(descriptor)
        return cls(backing.device, backing.inode, backing.path, stamp)

    def looks_like(self, other: "File") -> bool:
        return (self.device, self.inode) == (other.device, other.inode)

    def is_same_as(self, other: "File") -> bool | None:
        """For two that are in use, so that no inode has been reused. None if it is unsure."""
        if not self.looks_like(other):
            return False
        if self.stamp is not None and self.stamp == other.stamp:
            return True
        if not (self.may_have_twin() or other.may_have_twin()):
            return True
        if self.stamp is None or other.stamp is None:
            return None
        return self.stamp.may_be(other.stamp)

    def has_path_of(self, other: "File") -> bool:
        return self.path.removesuffix(" (deleted)") == other.path.removesuffix(" (deleted)")

    def is_other_face_of(self, other: "File") -> bool:
        """Whether they are one file, which is seen once through an overlay and once not."""
        if self.stamp is None or other.stamp is None:
            return False
        if self.looks_like(other):  # older kernels show the upper file in /proc/self/maps
            return self.stamp.on_overlay != other.stamp.on_overlay
        return self.stamp.shares_data_with(other.stamp)

    def may_have_twin(self) -> bool:
        if self.stamp is not None and (self.stamp.on_overlay or self.stamp.device != self.device):
            return True
        return mounts.type_of(self.device) in _TYPES_WITH_TWINS


@contextlib.contextmanager
def opened(backing: Backing, address: int) -> Iterator[int | None]:
    """A descriptor for the file mapped at this address, or None if it cannot be reached."""
    for path in _candidate_paths(backing, address):
        try:
            descriptor = posix.open(path, posix.O_RDWR)
        except (FileNotFoundError, PermissionError):
            continue
        try:
            if _is_behind(descriptor, backing):
                yield descriptor
                return
        finally:
            posix.close(descriptor)
    yield None


def _candidate_paths(backing: Backing, address: int) -> Iterator[str]:
    """Its name, or else a descriptor, if it has been unlinked."""
    if File.of(backing, None).may_have_twin():
        link = procmaps.link_to(address)  # beyond doubt, but it opens only with privileges
        if _has_inode(link, backing):
            yield link
    if _has_inode(backing.path, backing):
        yield backing.path
    for number in posix.listdir("/proc/self/fd"):
        if _has_inode(f"/proc/self/fd/{number}", backing):
            yield f"/proc/self/fd/{number}"


def _has_inode(path: str, backing: Backing) -> bool:
    try:
        status = posix.stat(path)
    except OSError:
        return False
    return stat.S_ISREG(status.st_mode) and status.st_ino == backing.inode


def _is_behind(descriptor: int, backing: Backing) -> bool:
    with contextlib.closing(Mapping(descriptor, mmap.PAGESIZE)) as page:
        seen = File.of(procmaps.backing_of(page.address, page.size), descriptor)
    if not seen.looks_like(File.of(backing, None)):
        return False
    return seen.path == backing.path or not seen.may_have_twin()
