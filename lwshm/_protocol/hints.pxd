cdef int64_t SLOW_HOLD, FAST_CREDIT, MOST_CREDIT, REPORT_LIFE

@cython.locals(earned=int64_t, time=int64_t, old=int64_t, new=int64_t)
cdef void report_pace(Slots slots, Word word, int64_t now, bint is_release) noexcept
@cython.locals(time=int64_t)
cdef int64_t fast_until(Slots slots, Word word, int64_t now) noexcept
@cython.locals(group=uint64_t, poorest=uint64_t, first=uint64_t, least=int64_t, position=uint64_t)
cdef uint64_t pace_field(Slots slots, uint64_t hashed, int64_t time) noexcept
@cython.locals(credit=int64_t)
cdef int64_t credit_in(uint64_t pace, int64_t time) noexcept
cdef uint64_t front_field(Slots slots, Word word) noexcept
cdef void forget_front(Slots slots, Word word) noexcept
cdef uint64_t watch_field(Slots slots, Word word) noexcept
cdef uint64_t position_of(Word word) noexcept
