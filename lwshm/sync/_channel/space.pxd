cdef uint64_t APPENDING, REVOKED, STATE

cdef void take_lease(uint64_t seat) noexcept
cdef void end_lease(uint64_t seat) noexcept
cdef uint64_t ring_of(uint64_t seat) noexcept
@cython.locals(number=uint64_t)
cdef bint allocate(Board board, uint64_t seat, uint64_t size, uint64_t least) except -1
@cython.locals(capacity=uint64_t)
cdef bint take_gap(Board board, uint64_t seat, uint64_t size) except -1
@cython.locals(start=uint64_t, extent=uint64_t)
cdef allocate_from_the_top(Board board, uint64_t seat, uint64_t size)
cdef give_up_ring(Board board, uint64_t seat)
cdef release_if_oversized(Board board, uint64_t sender)
cdef revoke(Board board, uint64_t own_seat, uint64_t sender)
cdef finish_clearing(Board board, uint64_t seat)
cdef bint is_unsettled(uint64_t seat) noexcept
cdef settle(Board board, uint64_t seat)
@cython.locals(number=uint64_t)
cdef list owned_ranges(Board board, uint64_t but)
@cython.locals(number=uint64_t)
cdef list taken_ranges(Board board, uint64_t but)
@cython.locals(start=uint64_t, ring=uint64_t)
cdef uint64_t first_gap(list ranges, uint64_t size) except 0
@cython.locals(start=uint64_t, end=uint64_t, other=uint64_t)
cdef bint overlaps(list ranges, uint64_t ring) except -1
cdef void replace(uint64_t address, uint64_t value) noexcept
