"""Shared mappings that keep no descriptor, unlike `mmap.mmap`, and views of raw memory."""

import ctypes
import mmap
import os
import weakref

from . import libc

_MAP_FAILED = ctypes.c_void_p(-1).value
_not_inherited: "weakref.WeakSet[Mapping]" = weakref.WeakSet()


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
        self._only_in: list[int] = []  # this process's pid, if children do not inherit it
        self._unmap = weakref.finalize(self, _unmap, self.address, size, self._only_in)
        self._unmap.atexit = False  # daemon threads and later exit handlers may still use it

    def close(self) -> None:
        if self._unmap.detach():  # calling the finalizer would do nothing once exit has begun
            _unmap(self.address, self.size, self._only_in)

    def keep_from_children(self) -> None:
        if libc.functions().madvise(self.address, self.size, mmap.MADV_DONTFORK):
            raise libc.last_error()
        self._only_in.append(os.getpid())
        _not_inherited.add(self)


def _unmap(address: int, size: int, only_in: list[int]) -> None:
    # A child can get here before its fork hooks have run, from a thread-local's finalizer.
    if only_in in ([], [os.getpid()]):
        libc.functions().munmap(address, size)


def _disown_after_fork() -> None:
    # The child never had these, and their addresses will go to other mappings.
    for mapping in _not_inherited:
        mapping._unmap.detach()
    _not_inherited.clear()


os.register_at_fork(after_in_child=_disown_after_fork)


def view_of(address: int, size: int, keeps: object) -> memoryview:
    """Bytes at an address. The view, and every slice of it, keeps `keeps` alive."""
    window = (ctypes.c_ubyte * size).from_address(address)
    window.keeps = keeps  # type: ignore[attr-defined]
    return memoryview(window).cast("B") if size else memoryview(bytearray())
