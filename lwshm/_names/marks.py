"""The kernel lock that marks a file as in use through one segment, and finding others' marks."""

from .._memory import layout, shmfile
from .._memory.descriptor import Descriptor, pinning
from .._system import file_identity, mountinfo, pins
from .._system.descriptors import OpenFile
from .._system.file_identity import File
from .._system.mapping import Mapping
from .._system.refusals import ignoring_refusals
from .._system.unpatched import posix

# Added to a twin's mark. Version 0.1.0 would give it the number of the file that it looks like, but
# takes this for another segment's mark and keeps off, unless it has that other file already.
_TWIN = 1 << layout.IDENTITY_BITS
_END = layout.FIRST_CLAIM_BYTE + 2 * _TWIN


def mark(descriptor: int, file: File, identity: int, as_twin: bool) -> Mapping | Descriptor:
    """For the segment of this identity."""
    plain = layout.claim_byte(identity)
    byte = plain + _TWIN if as_twin else plain
    pinned = (
        pins.pin(descriptor, byte, exclusive=False)
        if pins.can_pin(descriptor)
        else pinning(descriptor, byte)
    )
    if pinned is None:
        raise pins.covered(file.path)
    try:
        # After pinning, so that of two that race, at least one sees the other.
        check_rivals(descriptor, file, identity)
        if as_twin and is_marked(descriptor, identity, as_twin=False):
            raise unsure(file)
        _check_other_paths(file)
    except BaseException:
        pinned.close()
        raise
    return pinned


def is_marked(descriptor: int, identity: int, *, as_twin: bool) -> bool:
    byte = layout.claim_byte(identity) + (_TWIN if as_twin else 0)
    return pins.first_locked(descriptor, byte, 1) == byte


def check_rivals(descriptor: int, file: File, identity: int) -> None:
    own = layout.claim_byte(identity)
    for start, end in (
        (layout.FIRST_CLAIM_BYTE, own),
        (own + 1, own + _TWIN),
        (own + _TWIN + 1, _END),
    ):
        rival = pins.first_locked(descriptor, start, end - start) if start < end else None
        if rival is None:
            continue
        if rival < layout.FIRST_CLAIM_BYTE:  # even a shared one can hide another segment's pin
            raise pins.covered(file.path)
        raise taken(file, shmfile.name_with((rival - layout.FIRST_CLAIM_BYTE) % _TWIN))


def _check_other_paths(file: File) -> None:
    """An overlay and its upper directory share a file's data, but not its kernel locks."""
    if file.stamp is None:
        return
    for path in mountinfo.other_paths(file.path, file.stamp.on_overlay):
        with ignoring_refusals:  # out of reach, as from inside a container
            other = file_identity.stamp_at(path)
            if other is None or other.may_be(file.stamp) or other.birth != file.stamp.birth:
                continue
            if _has_any_mark(path):
                raise two_faced(file, path)


def _has_any_mark(path: str) -> bool:
    with OpenFile(path, posix.O_RDONLY | posix.O_NONBLOCK) as descriptor:
        found = pins.first_locked(descriptor, layout.FIRST_CLAIM_BYTE, 0)
    return found is not None and found >= layout.FIRST_CLAIM_BYTE


def taken(file: File, segment: str | None) -> ValueError:
    other = "another segment" if segment is None else f"segment {segment!r}"
    return ValueError(
        f"{file.path!r} is in use through {other}. A file's locks work through one segment at "
        "a time: use that one, or close its regions first"
    )


def two_faced(file: File, other: str) -> ValueError:
    return ValueError(
        f"{file.path!r} is in use as {other!r}. Through an overlay and through its upper "
        "directory, one file's locks would not exclude each other: use one of the two everywhere"
    )


def unsure(file: File) -> ValueError:
    return ValueError(
        f"cannot tell {file.path!r} from a file in use that has the same device and inode, as "
        "files of btrfs subvolumes or of an overlay can. Make each region while its file can be "
        "opened. If lwshm 0.1.0 has used the other, first close it in every process"
    )
