"""Opening the file that a pickled region meant, and no other that has come to its path."""

from collections.abc import Iterable

from .._memory import layout
from .._system import file_identity, mountinfo
from .._system.file_identity import Stamp
from .._system.procmaps import Backing
from .._system.refusals import ignoring_refusals
from .._system.unpatched import posix


def vouched_for(backing: Backing, stamp: Stamp | None) -> Backing:
    """The backing with its proof. `stamp` is the mapped file's, if that could be opened."""
    named = None
    with ignoring_refusals:
        changed = posix.stat(backing.path).st_ctime_ns
        named = stamp_of_named(backing, stamp)
    if named is None:
        raise TypeError(
            f"cannot pickle a region of {backing.path!r}, or its locks: the memory has no name "
            "to reopen it by. Use a named file or SharedMemory, or inherit it through fork"
        )
    return backing.__replace__(proof=(changed, *named))


def stamp_of_named(backing: Backing, stamp: Stamp | None) -> Stamp | None:
    """That of the file at the backing's path, unless it is not the mapped one."""
    named = file_identity.stamp_at(backing.path)
    is_same = named and (named.may_be(stamp) if stamp else named.inode == backing.inode)
    return named if is_same else None


def check(descriptor: int, backing: Backing, in_use: bool) -> None:
    """`in_use` says that some process has a region in the file that is now at the path."""
    now = file_identity.stamp_of(descriptor)
    if not backing.proof:  # lwshm 0.1.0 made the pickle
        if now.inode != backing.inode:
            raise _replaced(backing)
        return
    changed, device, inode, birth, handle, on_overlay = backing.proof
    then = Stamp(device, inode, birth, handle, bool(on_overlay))
    if not now.may_be(then):
        raise _replaced(backing)
    if now.shows_reuse_to(then) or in_use or posix.fstat(descriptor).st_ctime_ns == changed:
        return
    if mountinfo.type_of(backing.device) != "ramfs":  # which reuses no inode number
        raise FileNotFoundError(
            f"{backing.path!r} has changed since its region was pickled, and its file system "
            "cannot say whether it was replaced. Keep a region open until the pickle is loaded, "
            "or map it afresh"
        )


def are_locks(words: Iterable[int], max_waiters: int) -> bool:
    """Whether this segment could have left these words of mutexes, rwlocks or conditions."""
    return not any(
        max_waiters < layout.state_of(word) < layout.WRITER
        or max_waiters < layout.tail_of(word) < layout.PARKED
        for word in words
    )


def overwritten(backing: Backing) -> FileNotFoundError:
    return FileNotFoundError(
        f"{backing.path!r} has other data where its locks were, so its contents have been "
        "replaced since its region was pickled; map it afresh"
    )


def _replaced(backing: Backing) -> FileNotFoundError:
    return FileNotFoundError(
        f"{backing.path!r} has been replaced since its region was pickled; map it afresh"
    )
