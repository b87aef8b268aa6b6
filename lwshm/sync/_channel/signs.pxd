cdef uint64_t NO_ROLE, SENDER, RECEIVER, WORKER, JOINER, FOR_GET, FOR_PUT, FOR_ROOM, FOR_JOIN
cdef uint64_t THREAD_SHIFT, SINCE_SHIFT, WHAT_MASK, THREAD_MASK, SINCE_MASK, TICK_SHIFT
cdef uint64_t SIGNED, NUMBER_SHIFT, ROLE_SHIFT, OWNER_MASK

cpdef describe(Board board, object kind, uint64_t maxsize, uint64_t pool)
cdef uint64_t own_pid_field() except? 0
cdef uint64_t signature_of(uint64_t number, uint64_t role, uint64_t owner) noexcept
@cython.locals(place=uint64_t)
cdef void name_owner(uint64_t seat, uint64_t role, uint64_t owner) noexcept
@cython.locals(ticks=uint64_t)
cdef uint64_t wait_word(uint64_t what, uint64_t since) noexcept
cdef uint64_t purpose_of(uint64_t word) noexcept
cdef uint64_t thread_of(uint64_t word) noexcept
cdef uint64_t age_of(uint64_t word, uint64_t now) noexcept

@cython.final
cdef class WaitSign:
    cdef uint64_t seat, generation, word, place

    cdef void put_up(self) noexcept
    cdef void take_down(self) noexcept
