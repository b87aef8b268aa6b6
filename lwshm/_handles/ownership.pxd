cdef Holder holder_for(Handle lock)
cdef Holder known_holder_for(Handle lock)
cdef inline bint acquire(Handle lock, int64_t timeout) except -1
cdef bint acquire_for(Handle lock, Holder holder, int64_t timeout) except -1
cdef Hold earlier_hold(Handle lock, Holder holder)
@cython.locals(taken=bint)
cdef bint take(Handle lock, ThreadHolder thread, Holder holder, int64_t timeout) except -1
cdef bint take_and_accept(Handle lock, Holder holder, int64_t timeout) except -1
cdef bint take_beside_tasks(Handle lock, ThreadHolder thread, Holder holder, int64_t timeout) except -1
cdef bint take_by_deputy(Handle lock, Principal principal, int64_t timeout) except -1
cdef bint accept(Handle lock, Holder holder, Hold hold) except -1
@cython.locals(nests=bint)
cdef bint nest(Handle lock, Holder holder, Hold hold, int64_t timeout) except -1
cdef object why_it_cannot_nest(Handle lock, Holder holder, Hold hold)
cdef report_owner_death(Handle lock, Holder holder, Hold hold)
@cython.locals(first=Hold)
cdef warn_of_death(Handle lock, Holder holder)
cdef Hold own_hold(Handle lock, Holder holder)
@cython.locals(holder=Holder)
cdef Hold detached_hold(Handle lock)
cpdef object depth_of(Handle lock)
cdef bint is_failing(Hold hold) except -1
@cython.locals(is_overwritten=bint)
cdef release(Handle lock, Holder holder, Hold hold, bint failed)
cdef release_own(Handle lock)
cpdef exit_block(Handle lock, bint failed)
cdef exit_block_as(Handle lock, Holder holder, bint failed)
cdef bint release_if_held(Handle lock, Holder holder, bint failed) except -1
cdef exit_unheld(Handle lock, bint is_excused)
@cython.locals(thread=Holder)
cdef bint is_misplaced(Handle lock, Holder holder) except -1
