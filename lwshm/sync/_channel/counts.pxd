cdef uint64_t TOTAL_SHIFT, SEAT_SHIFT, SEAT_MASK

cdef uint64_t confirm(Board board) noexcept
cdef bint admit(Board board, uint64_t number, uint64_t most) noexcept
cdef void drop(Board board, uint64_t number) noexcept
cdef uint64_t admissions(Board board) noexcept
@cython.locals(total=uint64_t, number=uint64_t)
cdef uint64_t departures(Board board) except? 0
cdef uint64_t size(Board board) except? 0
