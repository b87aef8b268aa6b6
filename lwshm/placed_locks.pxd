cdef class PlacedLocks:
    cdef readonly object _scope
    cdef readonly PlacedPrototypes _made
    cdef readonly object _extent, _address, _backing, _number
    cdef object _was_idle

cdef inline PlacedPrototypes made_by(PlacedLocks maker)
