"""What the table of mounts says of a file: its file system's type, and its other paths."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from .unpatched import fsdecode, normpath, posix, reader_of

_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7])")


@dataclass(frozen=True)
class _Overlay:
    point: str
    upper: str  # the directory of the upper layer that is seen at `point`


def type_of(device: int) -> str | None:
    """For a device of /proc/self/maps. None if no mount has it, as with anonymous memory."""
    wanted = b"%d:%d" % (posix.major(device), posix.minor(device))
    return next((fsdecode(row[-3]) for row in _rows() if row[2] == wanted), None)


def other_paths(path: str, on_overlay: bool) -> list[str]:
    """Where an overlay and its upper directory may show this file a second time."""
    overlays = list(_overlays())
    uppers = [path]
    if on_overlay:
        uppers = [moved for one in overlays if (moved := _moved(path, one.point, one.upper))]
    merged = [_moved(upper, one.upper, one.point) for upper in uppers for one in overlays]
    return [other for other in dict.fromkeys((*uppers, *merged)) if other and other != path]


def _moved(path: str, old: str, new: str) -> str | None:
    """Both directories come with no last slash. A mount can also be of the file alone."""
    return new + path[len(old) :] if f"{path}/".startswith(f"{old}/") else None


def _overlays() -> Iterator[_Overlay]:
    for row in _rows():
        for option in row[-1].split(b",") if row[-3] == b"overlay" else ():
            if option.startswith(b"upperdir=/"):  # a relative one says nothing
                upper = f"{_text(option.partition(b'=')[2])}/{_text(row[3])}"
                yield _Overlay(_text(row[4]).rstrip("/"), normpath(upper))


def _rows() -> list[list[bytes]]:
    """Each has: id, parent, device, root, mount point, ..., type, source, options."""
    with reader_of("/proc/self/mountinfo") as table:
        return [row.rstrip(b"\n").split(b" ") for row in table]


def _text(field: bytes) -> str:
    return fsdecode(_ESCAPE.sub(lambda match: bytes([int(match[1], 8)]), field))
