@cython.final
cdef class Seat:
    cdef readonly uint64_t number, address, generation
    cdef Mapping pin
    cdef Ring ring
    cdef int64_t clock_offset

    cdef WaitSign sign_for(self, uint64_t what, int64_t since)

cdef Seat claim_any(Board board, Pipe pipe, uint64_t role)
@cython.locals(owner=uint64_t)
cdef Seat claim(Board board, Pipe pipe, uint64_t number, uint64_t role)
@cython.locals(number=uint64_t)
cdef audit(Board board, Pipe pipe)
cdef bint is_in_use(Board board, uint64_t seat) except -1
cdef bint settle(Board board, Pipe pipe, Seat seat) except -1
cdef bint has_unsent(Board board, uint64_t seat) noexcept
cdef bint drop_unsent(Board board, Pipe pipe, Seat seat) except -1
cdef uint64_t let_go(Board board, Seat seat) except? 0
cdef finish(Board board, Seat seat, uint64_t token, Window window)
cdef bint decide_if_sent(Board board, Pipe pipe, Seat seat) except -1
