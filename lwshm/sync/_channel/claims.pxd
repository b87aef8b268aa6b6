cdef uint64_t OPEN, STARTED, CANCELLED

@cython.final
cdef class Claims:
    cdef Board board
    cdef uint64_t address, generation
