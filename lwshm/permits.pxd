from libc.stdint cimport uint64_t

from . cimport layout
from .census cimport Census
from .word cimport Algorithm

cdef class PermitsAlgorithm(Algorithm):
    cdef uint64_t entered(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t left(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t mended(self, uint64_t state, Census census) except? 0

cdef uint64_t with_more(uint64_t free, uint64_t returned, uint64_t lent) noexcept
