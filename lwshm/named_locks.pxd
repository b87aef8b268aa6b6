cdef class NamedLocks:
    cdef readonly object _scope
    cdef readonly NamedPrototypes _made

cdef inline NamedPrototypes made_by(NamedLocks maker)
