@cython.final
cdef class Level:
    cdef readonly bint seen

@cython.final
cdef class Hold:
    cdef uint64_t holder_id, tag, key, alias, depth, asked, mode, seen
    cdef uint64_t stamp, site, position
    cdef uint64_t word_before, word_after, taken_within
    cdef bint in_slot, owner_died, notice, repairing, plain
    cdef Hold next
    cdef Run run
    cdef Waiter waiter
    cdef object handling, scope, holding, mark, context
    cdef list levels

    cdef uint64_t identity(self) noexcept
    cdef bint is_pooled(self) noexcept
    cdef nest(self)
    cdef unnest(self)

@cython.final
cdef class HoldTable:
    cdef Hold first
    cdef uint64_t others, pins, permits_pooled
    cdef TagSpace space
    cdef bint has_pages
    cdef Slots slots
    cdef Waiter waiter
    cdef dict paged, permits
    cdef list vacant, runs, lanes

    cdef bint is_idle(self) noexcept
    @cython.locals(hold=Hold, run=Run)
    cdef Hold find(self, uint64_t key)
    @cython.locals(run=Run)
    cpdef uint64_t tag_of(self, uint64_t key) except? 0
    cdef uint64_t count(self) noexcept
    cdef uint64_t count_locks(self) noexcept
    cdef bint has_entered(self, uint64_t key) except -1
    @cython.locals(hold=Hold)
    cdef Hold add(self, uint64_t key)
    @cython.locals(liveness=Liveness, sheet=Sheet)
    cdef open_first_tag(self)
    cdef bint has_one_tag(self) noexcept
    cdef Hold open_tag(self)
    cdef use_pages(self)
    @cython.locals(was_paged=bint, run=Run)
    cdef remove(self, Hold hold)
    @cython.locals(hold=Hold, run=Run, index=int64_t)
    cdef list all(self)
    cdef begin_run(self, Run run)
    cdef Hold give_hold(self, Run run, int64_t index)
    cdef drop_if_done(self, Run run)
    cdef settle_lanes(self)
    @cython.locals(hold=Hold)
    cdef Hold lend_hold(self)
    cdef adopt(self, Hold hold, uint64_t key, uint64_t mode, object scope)
    cdef lose_lanes(self)
    @cython.locals(hold=Hold, run=Run)
    cdef clear(self)
    @cython.locals(pool=list)
    cdef pool_permit(self, Hold hold, uint64_t key)
    cdef Hold pop_permit(self, uint64_t key)
    cdef drop_pool_if_empty(self, uint64_t key)
    cdef rekey(self, Hold hold, uint64_t key)

cdef uint64_t spread(uint64_t key) noexcept
