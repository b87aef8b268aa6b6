cpdef bint acquire(Handle lock, int64_t timeout) except -1
@cython.locals(entrant=Holder)
cdef bint acquire_beside_others(Handle lock, Holder thread, int64_t timeout) except -1
@cython.locals(entrant=Holder)
cdef Holder entrant_for(Handle lock, Holder thread)
cdef reap_stranded(Handle lock, Holder thread)
cdef bint acquire_in_thread(Handle lock, Holder thread, Holder holder, int64_t timeout) except -1
cdef bint acquire_as(Handle lock, Holder holder, int64_t timeout) except -1
cdef Hold earlier_hold(Handle lock, Holder holder)
cdef bint finish_acquire(Handle lock, Holder holder, Hold hold) except -1
@cython.locals(is_plain=bint)
cdef bint can_be_interrupted(Handle lock, Hold earlier) except -1
cdef bint acquire_in_handler(Handle lock, Holder holder, int64_t timeout) except -1
@cython.locals(holder=Holder)
cdef Hold hold_named_in_word(Handle lock)
@cython.locals(other=Holder, outer=Hold, waiter=Waiter, taken=bint)
cdef bint acquire_past(Handle lock, Holder holder, list interrupted, int64_t timeout) except -1
@cython.locals(nests=bint)
cdef bint reacquire(Handle lock, Holder holder, Hold hold, int64_t timeout) except -1
cdef report_owner_death(Handle lock, Holder holder, Hold hold)
cdef repair_detached(Handle lock, Holder holder, object repair)
@cython.locals(entrant=Holder)
cdef Holder acting(Handle lock)
cdef Hold own_hold(Handle lock, Holder holder)
@cython.locals(holder=Holder)
cdef Hold detached_hold(Handle lock)
cpdef object depth_of(Handle lock)
cdef bint is_failing(Hold hold) except -1
cdef release(Handle lock, Holder holder, Hold hold, bint failed)
cpdef exit_block(Handle lock, bint failed)
cdef exit_block_as(Handle lock, Holder holder, bint failed)
cdef bint release_if_held(Handle lock, Holder holder, bint failed) except -1
cdef exit_unheld(Handle lock, bint is_excused)
@cython.locals(thread=Holder)
cdef bint is_misplaced(Handle lock, Holder holder) except -1
cdef bint acquire_in_full(Handle lock, int64_t timeout) except -1
cdef release_in_full(Handle lock)
@cython.locals(thread=Holder)
cdef bint acquire_blocking(Handle lock, Holder holder, int64_t timeout) except -1
