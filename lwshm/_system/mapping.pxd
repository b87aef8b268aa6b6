@cython.final
cdef class Mapping:
    cdef readonly uint64_t address, size
    cdef readonly bint is_mapped
    cdef uint64_t only_in
    cdef object is_finalizing

    @cython.locals(was_mapped=bint)
    cpdef close(self)
    cpdef keep_from_children(self)
