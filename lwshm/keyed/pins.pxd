@cython.final
cdef class BoundLock(Lock):
    cdef uint64_t entry
    cdef Holder pinner
    cdef Hold pin
    cdef bint is_only_pin
    cdef object is_finalizing

@cython.locals(lock=BoundLock)
cdef BoundLock unbound_lock(KeyTable table, object owner, uint64_t mode)
cdef Arena arena_of(KeyTable table)
cdef void aim(BoundLock lock, Arena arena, KeyTable table, uint64_t entry) noexcept
@cython.locals(lock=BoundLock, arena=Arena)
cdef BoundLock looked_up(KeyTable table, StoredKey key, uint64_t mode)
@cython.locals(holder=Holder, pin=Hold, name=uint64_t)
cdef BoundLock pinned(KeyTable table, StoredKey key, uint64_t mode)
@cython.locals(found=uint64_t, entry=uint64_t, state=uint64_t)
cdef bint try_to_pin(BoundLock lock, Holder holder, Hold pin, KeyTable table, StoredKey key) except -1
@cython.locals(control=uint64_t)
cdef pass_over(Arena arena, uint64_t entry)
@cython.locals(pins=uint64_t)
cdef bint pin_bound(BoundLock lock, Arena arena, KeyTable table, StoredKey key) noexcept
@cython.locals(is_only_pin=bint)
cdef void lower_flag(BoundLock lock, Arena arena) noexcept
@cython.locals(pin=Hold, holder=Holder)
cdef unpin(BoundLock lock)
