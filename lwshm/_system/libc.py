"""The calls of the C library that the standard library lacks, or that test tools replace there."""

import struct

from ..errors import LwshmError
from . import machine, support
from .refusals import ignoring_refusals
from .unpatched import exists, posix

FLOCK = struct.Struct("hhqqi4x")  # type, whence, start, length, pid
PAGE_SIZE = posix.sysconf("SC_PAGE_SIZE")


def check_system() -> None:
    """Raises where lwshm would not be safe."""
    if machine.NEEDS_GIL:
        support.check_gil()
    if not exists("/proc/self/fd"):
        raise LwshmError("lwshm needs /proc, and it does not show this process; mount it")


def semaphore_abi() -> bytes:
    """Names the layout of `sem_t`: processes can share semaphores only if they agree on it."""
    family = "other"
    if "CS_GNU_LIBC_VERSION" in posix.confstr_names:
        with ignoring_refusals:
            family = (posix.confstr("CS_GNU_LIBC_VERSION") or "other").split()[0]
    return f"{family} {posix.uname().machine}".encode()


def monotonic_ns() -> int:
    return machine.now()


def sleep(nanoseconds: int) -> None:
    """A signal ends it early."""
    machine.sleep(nanoseconds)
    machine.check_signals()


def is_address_space_limited() -> bool:
    return machine.address_space_limit() >= 0


def trim_heap() -> None:
    machine.trim_heap()


def fallocate(descriptor: int, start: int, length: int) -> None:
    checked(machine.fallocate(descriptor, start, length))


def file_system_type(descriptor: int) -> int:
    return checked(machine.file_system_type(descriptor))


def checked(result: int) -> int:
    """Of a machine function that fails with minus an errno."""
    if result < 0:
        raise OSError(-result, posix.strerror(-result))
    return result
