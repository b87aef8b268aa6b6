cdef uint64_t MOST_PIDS, EVENTS_PER_DEATH

cdef uint64_t ring_of(uint64_t kind) noexcept
@cython.locals(position=uint64_t)
cdef uint64_t cell_of(History history, uint64_t ring, uint64_t ticket) noexcept
@cython.locals(ring=uint64_t, ticket=uint64_t, cell=uint64_t, data=bytes)
cdef uint64_t write(History history, uint64_t kind, tuple lock, list pids, uint64_t waited, uint64_t death) except? 0
cdef void lengthen(History history, uint64_t ticket, uint64_t waited) noexcept
@cython.locals(newest=uint64_t, count=uint64_t, last=uint64_t, back=uint64_t, cell=uint64_t, is_whole=bint)
cdef bint is_one_more(History history, uint64_t death, uint64_t most) noexcept
@cython.locals(position=uint64_t)
cpdef list read(History history, uint64_t ring)
@cython.locals(data=bytes)
cdef object event_in(uint64_t cell)
