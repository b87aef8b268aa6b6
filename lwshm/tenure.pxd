cimport cython
from libc.stdint cimport uint64_t

from . cimport layout
from .census cimport Census
from .liveness cimport Liveness
from .word cimport Algorithm

cdef class TenureAlgorithm(Algorithm):
    cdef Liveness liveness

    cdef uint64_t entered(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    @cython.locals(ours=bint)
    cdef uint64_t left(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef bint relieves(self, uint64_t before, uint64_t after) noexcept
    @cython.locals(process=uint64_t)
    cdef uint64_t mended(self, uint64_t state, Census census) except? 0
