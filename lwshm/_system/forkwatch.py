"""How the portable machine learns of forks made from C, having no code to give `pthread_atfork`.

A child finds one page wiped. A parent finds that its pages fault at their next write.
"""

import contextlib
import ctypes
import itertools
import mmap

from . import ffi
from .unpatched import posix

_MADV_WIPEONFORK = 18
_MADV_NOHUGEPAGE = 15  # a huge page would take one fault for all
_RUSAGE_THREAD = 1
_USAGE_FIELDS, _MINOR_FAULTS = 18, 8
_CANARIES = 16  # more faults than the interpreter takes by itself within a few lines


def _private_pages(count: int, advice: int) -> mmap.mmap:
    pages = mmap.mmap(-1, count * mmap.PAGESIZE, mmap.MAP_PRIVATE)
    with contextlib.suppress(OSError):
        pages.madvise(advice)
    return pages


WIPED_WORD = ctypes.c_uint64.from_buffer(_private_pages(1, _MADV_WIPEONFORK))
_canaries = _private_pages(_CANARIES, _MADV_NOHUGEPAGE)
_numbers = itertools.count()
_latest = next(_numbers)
_is_probing = False


def count() -> int:
    global _is_probing
    # A probe that is under way, or was cut short, may have had the faults and not said so.
    was_probing, _is_probing = _is_probing, True
    if _canaries_fault() or was_probing:
        _advance()
    _is_probing = False
    return _latest


def _canaries_fault() -> bool:
    before, after = (ctypes.c_long * _USAGE_FIELDS)(), (ctypes.c_long * _USAGE_FIELDS)()
    getrusage = ffi.functions().getrusage
    getrusage(_RUSAGE_THREAD, before)
    _canaries[:: mmap.PAGESIZE] = bytes(_CANARIES)
    getrusage(_RUSAGE_THREAD, after)
    return bool(after[_MINOR_FAULTS] - before[_MINOR_FAULTS] >= _CANARIES)


def _advance() -> None:
    global _latest
    _latest = next(_numbers)


# A sandbox's kernel may count no faults. This way it misses only the forks from C.
posix.register_at_fork(before=_advance, after_in_parent=_advance)
