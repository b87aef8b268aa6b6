cdef int64_t SHORTEST_SPIN, LONGEST_SPIN, PROBE_EVERY, PAUSES, TURN, ROUND, SATURATING_PERIOD, MOST_COLLISIONS

cdef bint should_make_way(Word word, int64_t now) noexcept
cdef int64_t turn_of(Word word) noexcept
cdef void start_turn(Word word) noexcept
cdef bint spin(Word word, Hold hold, int64_t until) noexcept
cdef bint may_enter(Word word) noexcept
cdef bint spin_briefly(Word word, Hold hold, int64_t end) noexcept
@cython.locals(is_probe=bint, limit=int64_t)
cdef bint spin_adaptively(Word word, Hold hold, int64_t end) noexcept
@cython.locals(until=int64_t)
cdef bint after_wakeup(Word word, Holder holder, Hold hold, Waiter waiter, int64_t end) except -1
@cython.locals(until=int64_t)
cdef bint is_in_use(Word word, Hold hold) noexcept
cdef void limit_turn(Word word) noexcept
