cdef class BoundLock(Lock):
    cdef KeyTable table
    cdef StoredKey stored
    cdef uint64_t entry, pin_name
    cdef Holder pinner
    cdef bint is_only_pin

    cdef uint64_t _alias(self) noexcept
    cdef bint _leave_at_once(self, Holder holder) except -1
    @cython.locals(parting=BoundLock)
    cdef _unlock(self, Holder holder, Hold hold)

@cython.locals(lock=BoundLock)
cdef BoundLock unbound_lock(KeyTable table, StoredKey key, uint64_t mode)
cdef Arena arena_of(KeyTable table)
cdef void aim(BoundLock lock, Arena arena, uint64_t entry) noexcept
@cython.locals(lock=BoundLock, arena=Arena)
cdef BoundLock looked_up(KeyTable table, StoredKey key, uint64_t mode)
@cython.locals(holder=Holder, hold=Hold)
cdef add_pin(BoundLock lock)
@cython.locals(scope=Scope, pin=Hold)
cdef Hold new_pin(BoundLock lock, Holder holder)
@cython.locals(pin=Hold)
cdef pin_held(BoundLock lock, Holder holder, uint64_t entry)
@cython.locals(arena=Arena, table=KeyTable, key=StoredKey, found=uint64_t, entry=uint64_t, state=uint64_t)
cdef bint try_to_pin(BoundLock lock, Holder holder, Hold pin) except -1
cdef bint raise_flag(BoundLock lock, Arena arena) noexcept
@cython.locals(is_only_pin=bint)
cdef void lower_flag(BoundLock lock, Arena arena) noexcept
@cython.locals(pin=Hold, holder=Holder)
cdef unpin(BoundLock lock)
