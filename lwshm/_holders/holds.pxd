@cython.final
cdef class Level:
    cdef readonly bint seen

@cython.final
cdef class Hold:
    cdef uint64_t holder_id, tag, key, depth, asked, mode, seen
    cdef uint64_t word_before, word_after, taken_within
    cdef bint in_slot, owner_died, notice, repairing, plain
    cdef Hold next
    cdef Waiter waiter
    cdef object handling, scope, holding
    cdef list levels

    cdef bint is_pooled(self) noexcept
    cdef nest(self)
    cdef unnest(self)

@cython.final
cdef class HoldTable:
    cdef Hold first
    cdef uint64_t others, positions, permits_pooled
    cdef Slots slots
    cdef Waiter waiter
    cdef dict paged, pages, permits
    cdef list vacant

    cdef bint is_idle(self) noexcept
    @cython.locals(hold=Hold)
    cdef Hold find(self, uint64_t key)
    cdef bint has_entered(self, uint64_t key) except -1
    @cython.locals(hold=Hold)
    cdef Hold add(self, uint64_t key)
    cdef open_first_tag(self)
    cdef Hold open_tag(self)
    @cython.locals(was_paged=bint)
    cdef remove(self, Hold hold)
    @cython.locals(hold=Hold)
    cdef list all(self)
    @cython.locals(pool=list)
    cdef pool_permit(self, Hold hold, uint64_t key)
    cdef Hold pop_permit(self, uint64_t key)
    cdef drop_pool_if_empty(self, uint64_t key)
    cdef rekey(self, Hold hold, uint64_t key)

cdef uint64_t spread(uint64_t key) noexcept
