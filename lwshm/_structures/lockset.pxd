cdef set calls

@cython.final
cdef class LockSet:
    cdef Source source
    cdef object structure, memory
    cdef Holder holder
    cdef list locks

    cdef take(self, uint64_t number, uint64_t mode)
    cdef bint take_within(self, uint64_t number, uint64_t mode, int64_t timeout) except -1
    cdef trade(self, uint64_t held, uint64_t wanted)
    cdef Handle enlist(self, uint64_t number, uint64_t mode)
    @cython.locals(lock=Handle, position=Py_ssize_t)
    cdef Py_ssize_t position_of(self, uint64_t number) except -2
    cdef drop(self, uint64_t number)
    cdef drop_all(self)
    cdef abandon(self)
    cdef object call_out(self, object function, object argument)
    cdef tuple call(self)
    cdef bint is_inherited(self) except -1

cdef release(Handle lock)
