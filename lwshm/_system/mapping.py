"""Shared mappings that keep no descriptor, unlike `mmap.mmap`, and views of raw memory."""

import errno
import sys

from ..errors import LimitError
from . import libc, machine
from .unpatched import posix

# Sizes by address. An emulator would not keep these from a child, which must unmap them itself.
_unwanted_by_children: dict[int, int] = {}


class Mapping:
    """Part of a file, mapped until `close()` or until the last reference goes."""

    def __init__(self, descriptor: int, size: int, offset: int = 0, writable: bool = True) -> None:
        self.is_mapped = False
        self.only_in = 0  # this process's generation, if children do not inherit it
        self.is_finalizing = sys.is_finalizing  # at exit, the module's globals may be gone
        self.size = size
        self.address = libc.checked(machine.map_file(descriptor, size, offset, writable))
        self.is_mapped = True

    def close(self) -> None:
        was_mapped, self.is_mapped = self.is_mapped, False  # in one move, for rival threads
        # A child never had a mapping that was kept from it, and the address may be another's.
        if was_mapped and self.only_in in (0, machine.generation()):
            if self.only_in:
                _unwanted_by_children.pop(self.address, None)
            machine.unmap(self.address, self.size)

    def keep_from_children(self) -> None:
        is_ignored = libc.checked(machine.keep_from_children(self.address, self.size))
        self.only_in = machine.generation()
        if is_ignored:
            _unwanted_by_children[self.address] = self.size

    def __del__(self) -> None:
        # At exit, daemon threads may still be asleep in it. An interrupt may have cut `__init__`.
        if getattr(self, "is_mapped", False) and not self.is_finalizing():
            self.close()


def unmap_unwanted() -> None:
    while _unwanted_by_children:
        address, size = _unwanted_by_children.popitem()
        machine.unmap(address, size)


posix.register_at_fork(after_in_child=unmap_unwanted)


def view_of(address: int, size: int, keeps: object) -> memoryview:
    """Bytes at an address. The view, and every slice of it, keeps `keeps` alive."""
    import ctypes  # only now: a program that has only locks starts sooner without it

    window = (ctypes.c_ubyte * size).from_address(address)
    window.keeps = keeps  # type: ignore[attr-defined]
    return memoryview(window).cast("B") if size else memoryview(bytearray())


# ---- Running out of address space, which the kernel reports only as a lack of memory


class AddressSpaceError(LimitError, OSError):
    pass


def no_addresses(what: str) -> AddressSpaceError:
    limit = machine.address_space_limit()
    if limit < 0:
        cause = "is full, or has as many mappings as vm.max_map_count allows. Close some"
    else:
        cause = f"is limited to {limit:,} bytes (ulimit -v, RLIMIT_AS). Raise the limit"
    return AddressSpaceError(
        errno.ENOMEM, f"cannot map {what}: this process's address space {cause}, or use less"
    )


class NeededFor:
    """A block that names the cause, if a mapping made in it finds no room."""

    def __init__(self, what: str) -> None:
        self.what = what

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        is_bare = isinstance(error, OSError) and not isinstance(error, AddressSpaceError)
        if is_bare and getattr(error, "errno", None) == errno.ENOMEM:
            raise no_addresses(self.what) from None
