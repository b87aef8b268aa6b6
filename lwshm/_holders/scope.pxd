@cython.final
cdef class Scope:
    cdef readonly str title
    cdef Registry registry
    cdef object keeps
    cdef readonly object names
    cdef list closings
    cdef bint is_closing
    cdef dict kernels
    cdef object __weakref__

    cpdef Registry open_registry(self)
    cpdef object borrow(self)
    cpdef bint is_closed(self) noexcept
    cdef keep_open(self)

@cython.locals(scope=Scope, registry=Registry)
cpdef close_together(list scopes)
