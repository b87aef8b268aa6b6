cdef uint64_t UNIT, SMALLEST, LARGEST, DEPTH, FIRST_RESERVE, HALF, LOW_HALF
cdef uint64_t MARK, SEAT_SHIFT, SEAT_MASK, OFFSET_MASK, WRAPS
cdef int64_t NO_ROOM

cdef uint64_t token_of(uint64_t number, uint64_t offset) noexcept
cdef uint64_t sender_of(uint64_t token) noexcept
cdef uint64_t offset_of(uint64_t token) noexcept
cdef uint64_t start_of(uint64_t ring) noexcept
cdef uint64_t size_of(uint64_t ring) noexcept
cdef bint is_genuine(Board board, uint64_t token) except -1
@cython.locals(known=tuple)
cdef Mapping window_onto(Board board, uint64_t number)
cdef Mapping window_onto_headers(Board board, uint64_t number)
cdef release_if_oversized(Board board, uint64_t number)
@cython.locals(number=uint64_t)
cdef list held_offsets(Board board, uint64_t sender)
cdef bint is_empty(Board board, uint64_t number) except -1

@cython.final
cdef class Ring:
    cdef Board board
    cdef uint64_t number, seat, word, reserved

    cdef int64_t find_room(self, uint64_t size) except -2
    cdef int64_t place(self, uint64_t size) noexcept
    cdef append(self, uint64_t offset, uint64_t serial, Message message)
    @cython.locals(tail=uint64_t, serial=uint64_t)
    cdef reclaim(self)
    @cython.locals(wanted=uint64_t)
    cdef resize_for(self, uint64_t size)
    cdef reserve(self, uint64_t end)

cdef uint64_t power_of_two(uint64_t least) noexcept
