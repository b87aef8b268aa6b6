cdef class Lockable(Handle):
    pass

@cython.locals(lockable=Lockable)
cpdef Lockable make_lockable(Source source)
