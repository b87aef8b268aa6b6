@cython.final
cdef class AtomicWord:
    cdef object _origin, _most
    cdef Scope _scope
    cdef uint64_t _address, _size

@cython.final
cdef class Domain:
    cdef object _segment
    cdef Scope _scope

@cython.locals(word=AtomicWord)
cdef AtomicWord make_word(object origin, Scope scope, uint64_t address, object size)
@cython.locals(domain=Domain)
cpdef Domain make_domain(object segment, Scope scope)
