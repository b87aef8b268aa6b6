@cython.final
cdef class Arena:
    cdef readonly object descriptor
    cdef readonly uint64_t heap, base, size
    cdef uint64_t mapped
    cdef readonly bint writable
    cdef public bint flushes
    cdef list mappings

    cdef remap(self, uint64_t needed)
    cpdef bint holds(self, uint64_t offset, uint64_t size) except -1
    cpdef uint64_t load(self, uint64_t offset) noexcept
    cpdef void store(self, uint64_t offset, uint64_t value) noexcept
    cpdef bint cas(self, uint64_t offset, uint64_t old, uint64_t new) noexcept
    cpdef bytes read(self, uint64_t offset, uint64_t size)
    cpdef write(self, uint64_t offset, bytes data)
    cpdef uint64_t count_up(self, uint64_t offset) noexcept
