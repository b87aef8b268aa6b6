cdef uint64_t MOST_OWN, PROBES
cdef int64_t RETRY_AFTER

@cython.locals(taker=uint64_t, is_ours=bint)
cdef inline void note(Slots slots, uint64_t offset, uint64_t site) noexcept
cdef uint64_t offset_in(uint64_t taker) noexcept
@cython.locals(offset=uint64_t, process=uint64_t)
cdef bint is_in_use(Slots slots, uint64_t taker) noexcept
@cython.locals(position=uint64_t)
cdef uint64_t taker_at(Slots slots, uint64_t number) noexcept
@cython.locals(process=uint64_t, taker=uint64_t, now=int64_t, probe=uint64_t)
cdef uint64_t idle_taker(Slots slots, uint64_t offset) noexcept
@cython.locals(liveness=Liveness, owner=uint64_t)
cdef bint claim(Slots slots, uint64_t taker) noexcept
@cython.locals(found=uint64_t, newest=uint64_t, number=uint64_t, taker=uint64_t, time=uint64_t)
cdef uint64_t find(Slots slots, uint64_t offset, uint64_t process) noexcept
@cython.locals(slot_id=uint64_t)
cdef uint64_t slot_of(Slots slots, uint64_t process) noexcept
@cython.locals(taker=uint64_t, slot_id=uint64_t)
cdef uint64_t pid_field_of(Slots slots, uint64_t offset, uint64_t process) noexcept
