@cython.final
cdef class Scope:
    cdef readonly str title
    cdef Registry registry
    cdef object keeps
    cdef readonly object names
    cdef bint closed
    cdef object __weakref__

    cpdef Registry open_registry(self)
    cpdef object borrow(self)
