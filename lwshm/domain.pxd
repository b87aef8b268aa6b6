@cython.final
cdef class AtomicWord:
    cdef object _origin, _most
    cdef Scope _scope
    cdef uint64_t _address, _size

@cython.final
cdef class Domain:
    cdef object _segment
    cdef Scope _scope
