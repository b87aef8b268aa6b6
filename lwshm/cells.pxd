cimport cython
from libc.stdint cimport int64_t

from . cimport machine

@cython.final
cdef class Supply:
    cdef object pid, store, unused
    cdef list spare
    cdef int64_t forks_begun, forks_ended

    @cython.locals(forks=int64_t)
    cdef Cell take(self)

@cython.final
cdef class Cell:
    cdef Supply supply
    cdef object block, index
    cdef int64_t forks

cdef Supply supply
