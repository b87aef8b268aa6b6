cimport cython
from libc.stdint cimport int64_t

from . cimport handle, layout, ownership, tasks, waiting
from .errand cimport Errand
from .handle cimport Handle
from .holds cimport Hold

cdef class Holding:
    cdef list locks
    cdef int64_t timeout
    cdef Hold permit
    cdef object __weakref__

    @cython.locals(permit=Hold)
    cdef _label_permit(self, Handle lock)

cdef class Entry(Errand):
    pass

cdef Handle as_handle(object word)
cdef end_async_block(Handle lock, object kind)
cdef end_blocks(list locks, object kind, bint on_loop)
