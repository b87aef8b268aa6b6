cdef void receive(Board board, uint64_t seat) noexcept
cdef bint is_owing(uint64_t seat) noexcept
cdef bint report_done(Board board, list own_seats) except -1
cdef bint may_have_a_task(Board board, uint64_t seat) noexcept
cdef note_if_all_done(Board board)
cdef bint was_all_done(Board board, uint64_t admitted) except -1
cpdef bint is_wait_over(Board board, uint64_t admitted) except -1
cdef bint settle_any(Board board) except -1
@cython.locals(number=uint64_t, total=int64_t)
cdef int64_t in_channel(Board board) except? -1
@cython.locals(number=uint64_t, total=int64_t)
cdef int64_t count(Board board) except? -1
@cython.locals(seat=uint64_t)
cpdef keep(Board board, list own_seats)
cdef void forgive(Board board, uint64_t seat) noexcept
cdef void note_loss(Board board) noexcept
