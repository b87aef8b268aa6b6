cdef class LockArray:
    cdef Source _source
    cdef int64_t _count

    @cython.final
    cdef int64_t _position(self, object index) except -1
    @cython.final
    @cython.locals(data=bytes, text=str)
    cdef uint64_t _position_for(self, object key) except? 0
    cdef tuple _positions_for(self, tuple keys)
    @cython.locals(locks=list, one=int64_t, other=int64_t, at=int64_t)
    cdef Holding _hold(self, tuple given, uint64_t mode, object timeout, object detached)

@cython.final
cdef class MutexArray(LockArray):
    cdef Lock _latest

@cython.final
cdef class RWLockArray(LockArray):
    cdef RWLock _latest

@cython.locals(array=MutexArray)
cpdef MutexArray make_mutexes(object location, int64_t count, object stride)
@cython.locals(array=RWLockArray)
cpdef RWLockArray make_rwlocks(object location, int64_t count, object stride)
cdef void move(Lock lock, Source source, uint64_t position) noexcept
cdef bint sides_are_unshared(RWLock rwlock) noexcept
cdef release(Handle lock)
cdef Handle in_mode_held(Handle lock)
