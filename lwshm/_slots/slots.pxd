cdef uint64_t MANY_SLOTS

@cython.final
cdef class Waiter:
    cdef readonly uint64_t id
    cdef uint64_t address, owner, generation, place, wants, stalls, event
    cdef bint busy, chosen, is_far_back, was_roused, is_watcher
    cdef int64_t since, held_back_until, slice, next_audit, next_search, began

@cython.final
cdef class Slots:
    cdef readonly Arena arena
    cdef readonly Liveness liveness
    cdef readonly uint64_t capacity
    cdef uint64_t cursor, last_recovered, early_audits
    cdef dict claimants, guarded_by, own_tables, dead_tags
    cdef set wanted
    cdef int64_t wanted_at, blocked_at, takers_refused_at
    cdef readonly History history
    cdef list blockers, takers
    cdef uint64_t blocked_key, taker, taker_process

    cdef uint64_t address(self, uint64_t slot_id) noexcept
    cpdef uint64_t used(self) noexcept
    cpdef uint64_t owner(self, uint64_t slot_id) noexcept
    cpdef bint is_alive(self, uint64_t owner) except -1
    cdef void wake(self, uint64_t slot_id) noexcept
    cdef bint is_rung(self, uint64_t slot_id) noexcept
    cdef bint is_on_loop(self, uint64_t slot_id) noexcept
    @cython.locals(slot_id=uint64_t)
    cpdef claim(self, Waiter waiter, object registry)
    cdef uint64_t take_first(self, Waiter waiter, uint64_t slot_id, bint last_resort) except? 0
    cdef bint take(self, Waiter waiter, uint64_t slot_id, bint last_resort) except -1
    @cython.locals(waiter=Waiter)
    cpdef bint take_back(self, uint64_t slot_id) except -1
    cdef uint64_t own_name(self) except 0
    cdef void disown(self, Waiter waiter) noexcept
    cdef bint held_nothing(self, uint64_t slot_id) except -1
    cdef void cover(self, uint64_t slot_id) noexcept
    cdef wipe(self, uint64_t slot_id)
    cdef leave_will(self, uint64_t slot_id)
    cdef void wipe_wait(self, uint64_t slot_id) noexcept
    @cython.locals(is_ours=bint)
    cpdef free(self, Waiter waiter)
