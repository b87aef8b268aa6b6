cdef uint64_t CONDEMNED

@cython.final
cdef class Progress:
    cdef Board board
    cdef uint64_t seat
    cdef int64_t clock_offset
