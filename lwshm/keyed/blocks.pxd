cdef class KeyedHandle(StoredKey):
    cdef KeyTable table
    cdef uint64_t mode, entry
    cdef object __weakref__

cdef BoundLock looked_up(KeyedHandle lock)
cdef BoundLock unbound(KeyedHandle lock)
cdef pin(KeyedHandle lock, BoundLock bound)
cdef tuple pin_all(tuple locks, list bound)
cdef unpin_all(list bound)
@cython.locals(thread=ThreadHolder, entry=uint64_t, bound=BoundLock, is_taken=bint)
cdef bint acquire(KeyedHandle lock, int64_t timeout) except -1
@cython.locals(thread=ThreadHolder)
cdef bint leave_fast(KeyedHandle lock) except -1
cdef exit_block(KeyedHandle lock, bint failed)
cdef exit_blocks(tuple locks, bint failed)
@cython.locals(holder=TaskHolder, block=Block, entry=uint64_t)
cdef BlockEntry begin_async(object owner, tuple locks)
cdef roll_back(BlockEntry entry, list bound)
cdef KeyedHandle as_keyed(object lock)

cdef class KeyedHolding(Holding):
    cdef tuple keyed

    cpdef tuple _all_locks(self)

@cython.final
cdef class KeyedDetachedHolding(DetachedHolding):
    cdef tuple keyed

@cython.locals(nanoseconds=int64_t, holding=KeyedHolding)
cdef Holding holding_of(tuple locks, object timeout, object detached)
@cython.locals(holding=KeyedDetachedHolding, first=KeyedHandle)
cdef Holding detached_holding_of(tuple locks, int64_t timeout)
