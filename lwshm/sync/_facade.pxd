cdef class Facade:
    cdef Handle _behind

@cython.locals(lock=Handle)
cdef Handle native_of(Facade facade)
