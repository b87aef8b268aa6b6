from libc.stdint cimport uint64_t

from . cimport layout
from .census cimport Census
from .word cimport Algorithm

cdef class RwlockAlgorithm(Algorithm):
    cdef uint64_t entered(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t left(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef bint relieves(self, uint64_t before, uint64_t after) noexcept
    cdef uint64_t mended(self, uint64_t state, Census census) except? 0
