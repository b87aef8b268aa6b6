cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport handle, layout, loans, ownership, recovery, turns
from .handle cimport Source
from .holdable cimport Holdable

@cython.final
cdef class Semaphore(Holdable):
    pass

@cython.locals(semaphore=Semaphore)
cpdef Semaphore semaphore_at(Source source)
cdef bint take_for_good(Semaphore semaphore, int64_t timeout) except -1
cdef bint add(Semaphore semaphore, uint64_t count, uint64_t most_free) except -1
@cython.locals(nanoseconds=int64_t)
cpdef bint take_one(Semaphore semaphore, object block, object timeout) except -1
@cython.locals(fits=bint, was_lent=bint)
cpdef give_one(Semaphore semaphore, uint64_t most_free, bint ends_block)
