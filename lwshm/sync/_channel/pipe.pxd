cdef int64_t TOKEN_SIZE, WOULD_BLOCK

@cython.final
cdef class Pipe:
    cdef readonly int reader, writer
    cdef readonly object reading_end, writing_end

    cdef bint give(self, uint64_t token) except -1
    cdef bint take(self, uint64_t address) except -1

cpdef int opened(int descriptor) except -1
cdef bint is_moved(int64_t result) except -1
