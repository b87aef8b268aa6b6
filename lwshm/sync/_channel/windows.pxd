@cython.final
cdef class Window:
    cdef object file, mapping
    cdef uint64_t ring, start, size, address

    cdef uint64_t load(self, uint64_t offset) except? 0
    cdef store(self, uint64_t offset, uint64_t word)
    cdef object read(self, uint64_t offset, uint64_t length)
    cdef object read_writable(self, uint64_t offset, uint64_t length)
    cdef uint64_t write(self, uint64_t offset, object data) except? 0

@cython.locals(window=Window)
cdef bint is_mapped(Board board, uint64_t number) except -1
@cython.locals(window=Window)
cdef Window onto(Board board, uint64_t number)
