cimport cython
from libc.stdint cimport int64_t

from . cimport handle, ownership, steps, tasks, waiting
from .errand cimport Errand
from .handle cimport Handle

cdef class Holdable(Handle):
    pass

@cython.final
cdef class Holding:
    cdef list locks
    cdef int64_t timeout

cdef class Entry(Errand):
    pass

cdef Handle as_handle(object word)
cdef end_async_block(Handle lock, object kind)
cdef end_blocks(list locks, object kind, bint on_loop)
