cdef class Principal(Holder):
    cdef Principal deputy

    cdef bint shares_permits(self) noexcept
    cdef list with_deputies(self)
    @cython.final
    cdef Principal appoint_deputy(self)
    cdef withdraw(self)

cdef class DeputyHolder(Principal):
    cdef bint stalls_others(self, Waiter waiter) except -1

cdef class ThreadHolder(Principal):
    cdef Hold first
    cdef bint has_tasks, has_other_loops
    cdef uint64_t tid, ident
    cdef list taking
    cdef dict tasks, lost_blocks, unmatched_ends
    cdef object loop, doorbell, spare_task_holder

    @cython.locals(holder=Holder, running=Holder)
    cdef Holder acting_for(self, uint64_t key, uint64_t identity)
    cdef run_repair_for(self, Holder holder, object repair, object lock)
    cdef add_task(self, object name, Holder holder)
    cdef remove_task(self, object name)
    cdef bint may_have_closed_loop(self) except -1
    cdef bint stalls_others(self, Waiter waiter) except -1
    cdef withdraw(self)
    cdef retire(self)
