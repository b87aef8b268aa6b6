cdef uint64_t MARK, SEAT_SHIFT, SEAT_MASK, OFFSET_MASK

cdef uint64_t token_of(uint64_t number, uint64_t offset) noexcept
cdef uint64_t sender_of(uint64_t token) noexcept
cdef uint64_t offset_of(uint64_t token) noexcept
cdef bint is_genuine(Board board, uint64_t token) except -1
@cython.locals(number=uint64_t)
cdef list held_offsets(Board board, uint64_t sender)
cdef bint are_all_finished(Board board, uint64_t sender) except -1
