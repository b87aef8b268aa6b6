cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport handle, layout, locking, steps, waiting
from .handle cimport Handle
from .holds cimport Hold, Holder

cdef class Holdable(Handle):
    pass

@cython.final
cdef class Holding:
    cdef list locks
    cdef int64_t timeout

cdef bint take(Handle lock, int64_t timeout) except -1
@cython.locals(nests=bint)
cdef bint take_again(Handle lock, Hold hold, int64_t timeout) except -1
cdef tell(Handle lock, Holder holder, Hold hold)
cdef Hold own_hold(Handle lock, Holder holder)
cdef bint is_failing(Hold hold) except -1
cdef give(Handle lock, Holder holder, Hold hold, bint failed)
cdef end_block(Handle lock, bint failed)
cdef end_blocks(list locks, bint failed)
