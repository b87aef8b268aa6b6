@cython.final
cdef class Level:
    cdef readonly bint seen

@cython.final
cdef class Hold:
    cdef uint64_t holder_id, tag, key, depth, asked, mode, seen
    cdef uint64_t word_before, word_after, thread, others, taken_within
    cdef bint in_slot, owner_died, notice, repairing, plain
    cdef Hold next
    cdef Waiter waiter
    cdef object handling, scope, block
    cdef list levels

    cdef bint is_shelved(self) noexcept
    cdef nest(self)
    cdef unnest(self)

@cython.final
cdef class Holder:
    cdef Slots slots
    cdef readonly Waiter waiter
    cdef uint64_t thread, tid, ident, generation, positions, gave_up, shelvings, sole_key
    cdef bint retired, choosing, is_secondary, is_orphan, is_reusable
    cdef Hold first
    cdef dict paged, pages, shelved, tasks, blocks, ending
    cdef Holder loop_thread, deputy, latest, spare
    cdef object doorbell, task, sole_frame, registry
    cdef list vacant, entrants

    cdef claim_slot(self)
    cdef bint is_retired(self) except -1
    cdef add_task(self, object task, Holder holder)
    @cython.locals(thread=Holder)
    cdef leave_task(self)
    cdef dict open_blocks(self)
    cdef list with_deputies(self)
    cdef list with_dependants(self)
    cdef Holder acting_for(self, uint64_t key)
    cdef detach(self)
    cdef bint is_idle(self) noexcept
    @cython.locals(hold=Hold)
    cdef Hold find(self, uint64_t key)
    @cython.locals(hold=Hold)
    cdef Hold add(self, uint64_t key)
    cdef Hold open_tag(self)
    @cython.locals(was_paged=bint)
    cdef remove(self, Hold hold)
    @cython.locals(shelf=list)
    cdef shelve(self, Hold hold, uint64_t key)
    cdef Hold unshelve(self, uint64_t key)
    cdef clear_shelf(self, uint64_t key)
    cdef rekey(self, Hold hold, uint64_t key)
    @cython.locals(hold=Hold)
    cdef list all_holds(self)
    cdef Waiter lend_waiter(self, Hold hold)
    cdef take_back_waiter(self, Hold hold)
    @cython.locals(hold=Hold)
    cdef retire(self)

cdef uint64_t spread(uint64_t key) noexcept
