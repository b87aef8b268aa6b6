ctypedef object (*Undoing)(Word, Holder)

cdef int UNDO_ATTEMPTS

cdef Hold lock(Word word, Holder holder, uint64_t mode, int64_t timeout)
@cython.locals(over=bint, waited=int64_t)
cdef bint lock_slow(Word word, Holder holder, Hold hold, int64_t timeout) except -1
cdef Hold begin(Word word, Holder holder, uint64_t mode)
cdef trace(Holder holder, Hold hold)
@cython.locals(pending=list)
cdef unlock(Word word, Holder holder, Hold hold)
@cython.locals(is_counted=bint)
cdef bint is_overwritten(Word word, Hold hold) noexcept
cdef bint upgrade(Word word, Holder holder, Hold hold, int64_t timeout) except -1
cdef downgrade(Word word, Holder holder, Hold hold)
cpdef audit_unheld(Word word)
cdef audit(Word word, Holder holder, Hold hold)
@cython.locals(waiter=Waiter)
cdef hand_off(Word word, Holder holder, Hold hold)
cdef abandon(Word word, Holder holder)
cdef retry_undo(Undoing undoing, Word word, Holder holder)
@cython.locals(hold=Hold)
cdef undo(Word word, Holder holder)
@cython.locals(hold=Hold)
cdef undo_change(Word word, Holder holder)
cdef stop_waiting(Word word, Holder holder, Hold hold)
