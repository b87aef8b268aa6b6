"""The C library through `ctypes`. In the compiled build, only regions and the command need it."""

import ctypes
import functools
import os

_INT, _POINTER, _SIZE = ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t
_SIGNATURES = {
    "mmap": (_POINTER, [_POINTER, _SIZE, _INT, _INT, _INT, ctypes.c_int64]),
    "munmap": (_INT, [_POINTER, _SIZE]),
    "malloc_trim": (_INT, [_SIZE]),
    "madvise": (_INT, [_POINTER, _SIZE, _INT]),
    "clock_gettime": (_INT, [_INT, _POINTER]),
    "usleep": (_INT, [ctypes.c_uint]),
    "getrusage": (_INT, [_INT, _POINTER]),
    "fallocate": (_INT, [_INT, _INT, ctypes.c_int64, ctypes.c_int64]),
    "fstatfs": (_INT, [_INT, _POINTER]),
    "memfd_create": (_INT, [ctypes.c_char_p, ctypes.c_uint]),
    "read": (ctypes.c_ssize_t, [_INT, _POINTER, _SIZE]),
    "write": (ctypes.c_ssize_t, [_INT, _POINTER, _SIZE]),
    "tee": (ctypes.c_ssize_t, [_INT, _INT, _SIZE, ctypes.c_uint]),
    "sched_yield": (_INT, []),
    "sem_init": (_INT, [_POINTER, _INT, ctypes.c_uint]),
    "sem_post": (_INT, [_POINTER]),
    "sem_getvalue": (_INT, [_POINTER, _POINTER]),
    "sem_clockwait": (_INT, [_POINTER, _INT, _POINTER]),
}


@functools.cache
def functions() -> ctypes.CDLL:
    library = ctypes.CDLL(None, use_errno=True)
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def last_error() -> OSError:
    number = ctypes.get_errno()
    return OSError(number, os.strerror(number))
