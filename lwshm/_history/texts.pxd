cpdef uint64_t number_of(bytes data) except 0
@cython.locals(data=bytes, middle=bytes, start=int64_t, end=int64_t)
cpdef bytes encoded(object text, int64_t room)
cpdef object decoded(bytes data)
cdef void write(uint64_t cell, bytes data, uint64_t number) noexcept
@cython.locals(header=uint64_t)
cdef bint has(uint64_t cell, bytes data, uint64_t number) noexcept
@cython.locals(header=uint64_t, length=uint64_t, data=bytes)
cdef bytes read(uint64_t cell, uint64_t size)

@cython.final
cdef class TextTable:
    cdef uint64_t address, cells, size

    cdef uint64_t cell(self, uint64_t position) noexcept
    @cython.locals(way=uint64_t)
    cdef bint has(self, bytes data, uint64_t number) noexcept
    @cython.locals(way=uint64_t, chosen=uint64_t)
    cdef void put(self, bytes data, uint64_t number) noexcept
    @cython.locals(way=uint64_t, cell=uint64_t, data=bytes)
    cpdef object get(self, uint64_t number)
    @cython.locals(position=uint64_t)
    cdef list all(self)
