cdef class Holder:
    cdef HoldTable holds
    cdef Registry registry
    cdef Slots slots
    cdef readonly Waiter waiter
    cdef uint64_t thread, generation, gave_up
    cdef bint retired, choosing
    cdef object task, on_wakeup, opening
    cdef list transactions

    cdef bint is_using(self, uint64_t key, uint64_t identity) except -1
    cdef bint stalls_others(self, Waiter waiter) except -1
    cdef bint shares_permits(self) noexcept
    cdef list with_deputies(self)
    cdef run_repair(self, object repair, object lock)
    cdef unregister_if_idle(self)
    cdef withdraw(self)
    cdef retire(self)
    @cython.final
    cdef claim_slot(self)
    @cython.final
    cdef lose_transactions(self)
    @cython.final
    cdef bint is_retired(self) except -1
    @cython.final
    cdef Waiter lend_waiter(self, Hold hold)
    @cython.final
    cdef take_back_waiter(self, Hold hold)

cdef void copy_app_data(Waiter source, Waiter target) noexcept
