"""What the table of mounts says of a file: its file system's type, and its other paths."""

from collections.abc import Iterator

from .descriptors import reader_of
from .frozen import Frozen
from .unpatched import fsdecode, normpath, posix


class _Overlay(Frozen):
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
    """The kernel writes some bytes, the backslash among them, as one and three octal digits."""
    first, *escaped = field.split(b"\\")
    return fsdecode(first + b"".join(map(_unescaped, escaped)))


def _unescaped(part: bytes) -> bytes:
    is_octal = len(part) >= 3 and not part[:3].strip(b"01234567") and part[0] <= ord("3")
    return bytes([int(part[:3], 8)]) + part[3:] if is_octal else b"\\" + part
