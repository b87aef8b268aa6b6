cdef class LockArray:
    cdef Source _source
    cdef int64_t _count

    @cython.locals(position=Py_ssize_t, number=object)
    @cython.final
    cdef int64_t _position(self, object index) except -1
    cdef Holding _hold(self, tuple indices, uint64_t mode, object timeout, object detached)

@cython.final
cdef class MutexArray(LockArray):
    cdef Lock _latest

@cython.final
cdef class RWLockArray(LockArray):
    cdef RWLock _latest

cdef void move(Lock lock, Source source, uint64_t position) noexcept
cdef bint sides_are_unshared(RWLock rwlock) noexcept
