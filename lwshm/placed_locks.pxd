cdef class PlacedLocks:
    cdef readonly object _scope
    cdef readonly PlacedPrototypes _made
    cdef readonly object _extent, _address, _backing, _number
    cdef object _was_idle

    cdef _open(self, object scope, object memory)

@cython.locals(made=PlacedLocks)
cpdef object make_placed(object kind, object scope, object memory)
