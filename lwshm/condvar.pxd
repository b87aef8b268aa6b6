cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport layout, line, waitq
from .census cimport Census
from .line cimport Member
from .slots cimport Slots
from .word cimport Algorithm, Word

cdef class CondvarAlgorithm(Algorithm):
    cdef uint64_t entered(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t left(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t mended(self, uint64_t state, Census census) except? 0

@cython.locals(member=Member)
cdef signal(Slots slots, Word word, int64_t count)
