@cython.final
cdef class Closer:
    cdef int number
    cdef readonly object close

@cython.final
cdef class SharedDescriptor:
    cdef readonly int number
    cdef Closer closer
    cdef object __weakref__
