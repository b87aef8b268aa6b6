cdef int64_t RETRY_AFTER

@cython.final
cdef class History:
    cdef readonly Arena arena
    cdef readonly uint64_t offset
    cdef uint64_t size, address, switch
    cdef int64_t next_try
    cdef bint always_traces
    cdef readonly TextTable paths
    cdef TextTable grids, lines, stacks

    cpdef find(self)
    cpdef open(self)
    @cython.locals(address=uint64_t)
    cdef adopt(self, uint64_t offset)

@cython.locals(offset=uint64_t)
cdef uint64_t follow(Arena arena, uint64_t link, uint64_t size) except? 1
@cython.locals(old=uint64_t)
cdef uint64_t provide(History history, uint64_t link, uint64_t size) except? 1
cdef bint is_being_extended(Arena arena) except -1
@cython.locals(arena=Arena, offset=uint64_t)
cdef uint64_t make(History history, uint64_t link, uint64_t old, uint64_t size) except? 1
@cython.locals(value=uint64_t)
cdef uint64_t add(uint64_t address, uint64_t amount) noexcept
