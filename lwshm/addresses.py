"""Running out of address space, which the kernel reports only as a lack of memory."""

import contextlib
import errno
import mmap
import resource
from collections.abc import Iterator

from .errors import LimitError


class AddressSpaceError(LimitError, OSError):
    pass


def no_addresses(what: str) -> AddressSpaceError:
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        cause = "is full, or has as many mappings as vm.max_map_count allows. Close some"
    else:
        cause = f"is limited to {limit:,} bytes (ulimit -v, RLIMIT_AS). Raise the limit"
    return AddressSpaceError(
        errno.ENOMEM, f"cannot map {what}: this process's address space {cause}, or use less"
    )


@contextlib.contextmanager
def needed_for(what: str) -> Iterator[None]:
    """Names the cause, if a mapping made in the block finds no room."""
    try:
        yield
    except OSError as error:
        if error.errno != errno.ENOMEM or isinstance(error, AddressSpaceError):
            raise
        raise no_addresses(what) from None


def try_out(size: int) -> None:
    """Raises what a mapping of this size would, and takes no memory."""
    mmap.mmap(-1, size, mmap.MAP_PRIVATE, 0).close()
