cdef bint try_lock(Word word, Hold hold) noexcept
@cython.locals(waiter_id=uint64_t)
cdef bint try_in_turn(Slots slots, Word word, Hold hold, Waiter waiter) except -1
cdef bint try_upgrade(Word word, Hold hold) noexcept
cdef bint is_biased_in(Slots slots, Word word, Hold hold, uint64_t value) except -1
@cython.locals(biased=bint, stage=uint64_t)
cdef uint64_t wants_of(Word word, Hold hold) noexcept

cdef int64_t FOREVER, SPINS, PAUSES_PER_SPIN, FIRST_SLICE, SLICE_PER_PLACE, LONGEST_SLICE, POLICY_GRACE
cdef int64_t REPLY_POLL, FIRST_SEARCH, SEARCH_INTERVAL, OVER, EXPIRED

cdef int64_t deadline_after(int64_t timeout) noexcept
cdef bint has_passed(int64_t deadline) noexcept
cdef int64_t time_left(int64_t deadline, int64_t timeout) noexcept
cdef bint audit_and_try(Slots slots, Word word, Hold hold, Waiter waiter) except -1
cdef relax(Holder holder, int64_t tries)
cdef enqueue(Slots slots, Word word, Hold hold, Waiter waiter)
cdef dequeue(Slots slots, Word word, Waiter waiter, bint has_entered)
@cython.locals(tries=int64_t, spin=int64_t)
cdef bint park(Word word, Holder holder, Hold hold, Waiter waiter, int64_t deadline) except -1
cdef void prepare_to_park(Word word, Hold hold, Waiter waiter) noexcept
@cython.locals(longest=int64_t)
cdef int64_t recheck(Word word, Holder holder, Hold hold, Waiter waiter, int64_t deadline) except -1
cdef void after_wakeup(Word word, Hold hold, Waiter waiter) noexcept
cdef bint has_holder(Word word, Hold hold) noexcept
@cython.locals(entry=QueueEntry, listed=bint, ahead=int64_t)
cdef int64_t check_place(Slots slots, Word word, Waiter waiter) except -1
@cython.locals(entry=QueueEntry, first=QueueEntry, ahead=Py_ssize_t)
cdef int64_t place_in_long_queue(Slots slots, Word word, Waiter waiter, list first_few) except -1
cdef run_signal_handlers(Holder holder)
cdef int64_t mend_queue(Slots slots, Word word, Waiter waiter, int64_t ahead) except -1
