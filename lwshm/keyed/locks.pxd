@cython.final
cdef class KeyedLock(KeyedHandle):
    pass

@cython.locals(arena=Arena, bound=BoundLock)
cdef object ask(KeyedLock lock, str question)

@cython.final
@cython.freelist(4)
cdef class KeyedRWLock:
    cdef readonly KeyedLock reader
    """The lock that many may hold at once, while nobody holds `writer`."""
    cdef readonly KeyedLock writer
    """The lock that excludes readers and other writers."""
    cdef object __weakref__

cdef RWLock held_rwlock(KeyedRWLock rwlock)

cdef class KeyedLocks:
    cdef KeyTable _table

@cython.final
cdef class KeyedMutexes(KeyedLocks):
    cdef KeyedLock _latest

@cython.final
cdef class KeyedRWLocks(KeyedLocks):
    pass

@cython.locals(lock=KeyedLock)
cdef KeyedLock blank_lock(KeyTable table, uint64_t mode)
cdef KeyedLock lock_for(KeyTable table, object key, uint64_t mode)
@cython.locals(rwlock=KeyedRWLock)
cdef KeyedRWLock rwlock_for(KeyTable table, object key)
@cython.locals(found=dict, lock=KeyedLock)
cdef tuple in_order(KeyTable table, tuple given, uint64_t mode)
@cython.locals(mutexes=KeyedMutexes)
cpdef KeyedMutexes make_keyed_mutexes(object location)
@cython.locals(rwlocks=KeyedRWLocks)
cpdef KeyedRWLocks make_keyed_rwlocks(object location)
cdef KeyTable table_at(object location, object algorithm)
cdef object owner_of(Handle bound)
