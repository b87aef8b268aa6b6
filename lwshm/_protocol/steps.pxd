@cython.locals(notice=bint, mode=uint64_t)
cdef bint enter(Word word, Hold hold, uint64_t value) noexcept
cdef bint leave(Word word, Hold hold) noexcept
cdef void downgrade(Word word, Hold hold) noexcept
cdef uint64_t tail_on_entry(uint64_t value) noexcept
cdef bint upgrade(Word word, Hold hold, uint64_t value) noexcept
cdef void start_change(Word word, Hold hold) noexcept
cdef void settle(Word word, Hold hold) noexcept
@cython.locals(thread=ThreadHolder, is_unusual=bint, after=uint64_t)
cdef inline bint enter_fast(Word word, uint64_t mode) noexcept
@cython.locals(thread=ThreadHolder)
cdef inline bint leave_fast(Word word, uint64_t mode) noexcept
@cython.locals(hold=Hold)
cdef bint enter_as(Word word, HoldTable holds, uint64_t mode) noexcept
@cython.locals(vacant=Hold, hold=Hold, in_use=uint64_t)
cdef Hold vacant_hold(HoldTable holds, uint64_t key)
cdef bint enter_with(Word word, Hold hold, uint64_t mode) noexcept
@cython.locals(hold=Hold)
cdef bint leave_as(Word word, HoldTable holds, uint64_t mode) noexcept
cdef inline bint leave_with(Word word, Hold hold, uint64_t mode) noexcept
cdef inline bint stamp_untraced(Attributes attrs, Hold hold) noexcept
