cimport cython

from .waiters cimport Waiters

@cython.final
cdef class Scope:
    cdef readonly str title
    cdef Waiters waiters
    cdef object keeps
    cdef readonly object names
    cdef bint closed
    cdef object __weakref__

    cpdef Waiters open_waiters(self)
    cpdef object borrow(self)
