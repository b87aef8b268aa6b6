cdef int64_t PATIENCE, MOST_DEFEATS, SLEEP_PER_ELDER, LONG_SLEEP_PER_ELDER
cdef int64_t COURTESY, MOST_COURTESIES, AWAKE

@cython.locals(worth_a_look=bint, spins=bint, patience=int64_t, end=int64_t)
cdef bint wait(Word word, Holder holder, Hold hold, Waiter waiter, int64_t deadline) except -1
cdef bint is_adaptive(Word word) noexcept
cdef void announce(Slots slots, Word word, Hold hold, Waiter waiter, int64_t start) noexcept
@cython.locals(defeats=int64_t, courtesies=int64_t, next_audit=int64_t, until=int64_t, longest=int64_t,
               was_woken=bint, is_relieved=bint, rung=uint64_t)
cdef bint sleep(Word word, Holder holder, Hold hold, Waiter waiter, int64_t start, int64_t end) except -1
@cython.locals(slot_id=uint64_t, elders=int64_t)
cdef int64_t count_elders(Slots slots, Word word, Waiter waiter) noexcept
cdef withdraw(Slots slots, Word word, Waiter waiter)
cdef stand_aside(Slots slots, Word word, Waiter waiter)
