"""What lies behind a buffer: its address, and the file that the kernel has mapped there."""

import ctypes

from .descriptors import reader_of
from .frozen import Frozen
from .pickling import pickled_as
from .refusals import ignoring_refusals
from .unpatched import fsdecode, posix


@pickled_as("procmaps.Backing")
class Backing(Frozen):
    """Device and inode are those of /proc/self/maps; on some file systems, `stat` differs."""

    device: int
    inode: int
    offset: int  # in the file
    path: str  # may be stale, as in "/dev/zero (deleted)"
    # In a pickle, what the file was. Plain numbers, so that any version can load it.
    proof: tuple[int, ...] = ()


class _PyBuffer(ctypes.Structure):
    _fields_ = (("address", ctypes.c_void_p), ("rest", ctypes.c_void_p * 9))


_STRIDED = 0x18  # PyBUF_STRIDES
_get_buffer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p, ctypes.c_int)(
    ("PyObject_GetBuffer", ctypes.pythonapi)
)
_release_buffer = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyBuffer_Release", ctypes.pythonapi))


def address_of(view: memoryview) -> int:
    """Of its first item. ctypes' own `from_buffer` refuses strided views."""
    exported = _PyBuffer()
    pointer = ctypes.byref(exported)
    try:
        _get_buffer(view, pointer, _STRIDED)
        return int(exported.address or 0)
    finally:
        _release_buffer(pointer)  # harmless if there is no export yet


def backing_of(address: int, size: int) -> Backing:
    """Refuses memory in which a lock word would not be the same word for other processes."""
    found = None
    covered = address
    for start, end, permissions, piece in _mappings(address, size):
        if start > covered:
            break
        if "s" not in permissions:
            raise ValueError(
                "this memory is private to the process (or copy-on-write), so a lock in it would "
                "exclude nobody. Use mmap with MAP_SHARED, numpy.memmap, SharedMemory or map_file"
            )
        if "w" not in permissions:
            raise ValueError("this memory is read-only; map it for writing")
        here = Backing(piece.device, piece.inode, piece.offset + address - start, piece.path)
        if found is not None and here != found:
            break
        found, covered = here, end
        if covered >= address + size:
            return found
    raise ValueError("this buffer is not one mapping of one file; make a region for each part")


def _mappings(address: int, size: int) -> list[tuple[int, int, str, Backing]]:
    """In order, from the first that ends above the address to the first that reaches its end."""
    found = []  # a generator would close the file in its finalizer, which loses interrupts
    with reader_of("/proc/self/maps") as maps:
        for row in maps:
            span, _, rest = row.partition(b" ")
            start, end = (int(edge, 16) for edge in span.split(b"-"))
            if end > address:
                permissions, offset, device, inode, *path = rest.rstrip(b"\n").split(None, 4)
                major, minor = (int(part, 16) for part in device.split(b":"))
                name = _unescaped(b"".join(path), start, end)
                piece = Backing(posix.makedev(major, minor), int(inode), int(offset, 16), name)
                found.append((start, end, permissions.decode(), piece))
                if end >= address + size:
                    break
    return found


def link_to(address: int) -> str:
    """The kernel's own link to the file that is mapped there."""
    start, end, _, _ = _mappings(address, 1)[0]
    return _link(start, end)


def _link(start: int, end: int) -> str:
    return f"/proc/self/map_files/{start:x}-{end:x}"


def _unescaped(path: bytes, start: int, end: int) -> str:
    """The table writes a newline as \\012, and those four characters as themselves."""
    if b"\\012" in path:
        with ignoring_refusals:
            return posix.readlink(_link(start, end))
        if not posix.access(path, posix.F_OK):
            path = path.replace(b"\\012", b"\n")
    return fsdecode(path)
