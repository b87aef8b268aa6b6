cdef uint64_t SMALLEST, DEPTH, SHARES, FIRST_RESERVE, WRAPS
cdef int64_t NO_ROOM, NO_SPACE, OVERHEAD

@cython.final
cdef class Ring:
    cdef Board board
    cdef uint64_t number, seat, word, reserved, smallest, share

    cdef void take_lease(self) noexcept
    cdef void look(self) noexcept
    @cython.locals(size=int64_t)
    cdef int64_t find_room(self, Message message) except -9
    cdef int64_t place(self, uint64_t size) noexcept
    cdef append(self, uint64_t offset, uint64_t serial, Message message)
    @cython.locals(tail=uint64_t, serial=uint64_t)
    cdef reclaim(self)
    @cython.locals(count=int64_t, used=int64_t, tail=uint64_t, head=uint64_t)
    cdef int64_t bytes_waiting(self) except -1
    cdef bint resize_for(self, uint64_t size) except -1
    @cython.locals(roomy=uint64_t)
    cdef uint64_t size_for(self, uint64_t size) noexcept
    cdef reserve(self, uint64_t end)
    cdef give_up_if_empty(self)

cdef uint64_t in_units(uint64_t size) noexcept
