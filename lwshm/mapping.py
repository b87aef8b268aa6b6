"""Shared mappings that keep no descriptor, unlike `mmap.mmap`, and views of raw memory."""

import ctypes
import mmap
import weakref

from . import libc, machine

_MAP_FAILED = ctypes.c_void_p(-1).value


class Mapping:
    """Part of a file, mapped until `close()` or until the last reference goes."""

    def __init__(self, descriptor: int, size: int, offset: int = 0, writable: bool = True) -> None:
        functions = libc.functions()
        protection = mmap.PROT_READ | (mmap.PROT_WRITE if writable else 0)
        self.address: int = functions.mmap(
            None, size, protection, mmap.MAP_SHARED, descriptor, offset
        )
        if self.address == _MAP_FAILED:
            raise libc.last_error()
        self.size = size
        self._only_in: list[int] = []  # this process's generation, if children do not inherit it
        self._unmap = weakref.finalize(self, _unmap, self.address, size, self._only_in)
        self._unmap.atexit = False  # daemon threads and later exit handlers may still use it

    def close(self) -> None:
        if self._unmap.detach():  # calling the finalizer would do nothing once exit has begun
            _unmap(self.address, self.size, self._only_in)

    def keep_from_children(self) -> None:
        if libc.functions().madvise(self.address, self.size, mmap.MADV_DONTFORK):
            raise libc.last_error()
        self._only_in.append(machine.generation())


def _unmap(address: int, size: int, only_in: list[int]) -> None:
    # A child never had such a mapping, and its address may be another's by now.
    if only_in in ([], [machine.generation()]):
        libc.functions().munmap(address, size)


def view_of(address: int, size: int, keeps: object) -> memoryview:
    """Bytes at an address. The view, and every slice of it, keeps `keeps` alive."""
    window = (ctypes.c_ubyte * size).from_address(address)
    window.keeps = keeps  # type: ignore[attr-defined]
    return memoryview(window).cast("B") if size else memoryview(bytearray())
