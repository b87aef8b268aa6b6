from libc.stdint cimport uint64_t

from . cimport layout, turns
from .census cimport Census
from .slots cimport Slots
from .word cimport Algorithm, Word

cdef class FlagAlgorithm(Algorithm):
    cdef uint64_t entered(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t left(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t gist(self, uint64_t state) noexcept
    cdef uint64_t mended(self, uint64_t state, Census census) except? 0

cdef bint is_set(uint64_t state) noexcept
cdef change(Slots slots, Word word, bint to)
