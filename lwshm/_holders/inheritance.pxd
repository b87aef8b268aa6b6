@cython.final
cdef class Inheritance:
    cdef dict blocks
    cdef set calls

    @cython.locals(hold=Hold)
    cdef add(self, Holder forker)
    cdef bint leave(self, uint64_t key) except -1
    cdef bint is_in_inherited_call(self) except -1
