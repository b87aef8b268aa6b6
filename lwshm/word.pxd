from libc.stdint cimport int64_t, uint64_t

from . cimport layout, machine
from .census cimport Census
from .holds cimport Hold
from .scope cimport Scope

cdef class Algorithm:
    cdef readonly uint64_t kind, size
    cdef bint broadcasts

    cdef uint64_t entered(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t left(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef bint relieves(self, uint64_t before, uint64_t after) noexcept
    cdef uint64_t gist(self, uint64_t state) noexcept
    cdef uint64_t named_holder(self, uint64_t state) noexcept
    cdef uint64_t mended(self, uint64_t state, Census census) except? 0

cdef class Family:
    cdef readonly Scope scope
    cdef Algorithm algorithm
    cdef int64_t patience, spin, skips_left
    cdef uint64_t last_holder
    cdef bint barges, read_bias, recursive
    cdef object policy
    cdef Hold recent

cdef class Word:
    cdef uint64_t address, size, key
    cdef Family family

    cdef uint64_t load(self) noexcept
    cdef bint cas(self, uint64_t old, uint64_t new) noexcept
    cdef bint admits(self, uint64_t value, uint64_t mode) noexcept
    cdef void mark(self, uint64_t mark) noexcept
