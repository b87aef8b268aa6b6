cdef class Lock(Lockable):
    pass

@cython.final
@cython.freelist(4)
cdef class RWLock:
    cdef readonly Lock reader
    """The lock that many may hold at once, while nobody holds `writer`."""
    cdef readonly Lock writer
    """The lock that excludes readers and other writers."""
    cdef object __weakref__

@cython.locals(lock=Lock)
cpdef Lock lock_at(Source source, uint64_t position, uint64_t mode)
@cython.locals(rwlock=RWLock)
cpdef RWLock rwlock_at(Source source, uint64_t position)
@cython.locals(rwlock=RWLock)
cpdef RWLock rwlock_around(Lock writer)
