@cython.freelist(4)
cdef class Holding:
    cdef tuple locks
    cdef int64_t timeout
    cdef Hold permit
    cdef object __weakref__

    @cython.final
    @cython.locals(lock=Handle, deadline=int64_t, timeout=int64_t, taken=Py_ssize_t)
    cdef bint _enter(self) except -1
    @cython.final
    @cython.locals(permit=Hold, lock=Handle, left=Py_ssize_t)
    cdef _exit(self, object kind)
    @cython.final
    @cython.locals(permit=Hold, holds=HoldTable)
    cdef _label_permit(self, Handle lock)
    cpdef tuple _all_locks(self)

@cython.locals(lock=Handle)
cdef exit_blocks(tuple locks, bint failed)
