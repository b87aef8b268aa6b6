@cython.locals(notice=bint, mode=uint64_t)
cdef bint enter(Word word, Hold hold, uint64_t value) noexcept
cdef bint leave(Word word, Hold hold) noexcept
cdef void downgrade(Word word, Hold hold) noexcept
cdef uint64_t tail_on_entry(uint64_t value) noexcept
cdef bint upgrade(Word word, Hold hold, uint64_t value) noexcept
cdef void start_change(Word word, Hold hold) noexcept
cdef void settle(Word word, Hold hold) noexcept
cdef bint enter_fast(Word word, uint64_t mode) noexcept
cdef bint leave_fast(Word word, uint64_t mode) noexcept
