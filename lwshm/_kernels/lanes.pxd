cdef int64_t LEAST_ROOM, SPINS

cdef class Lane:
    cdef int64_t *tags
    cdef int64_t *indices
    cdef int64_t *words
    cdef int64_t *steppings
    cdef int64_t count, used, room, capacity, spins, calls
    cdef uint64_t thread_state, size, read_share, write_share
    cdef bint is_for_records, is_busy
    cdef ThreadHolder thread
    cdef HoldTable holds
    cdef Handle first_lock
    cdef list storage
    cdef dict lent
    cdef object kernel

    @cython.final
    cdef register(self)
    @cython.final
    cdef bint close(self, bint keeps_holds) except -1
    @cython.final
    @cython.locals(entry=int64_t)
    cdef lay_out(self, int64_t capacity)
    @cython.final
    @cython.locals(hold=Hold)
    cdef borrow_tags(self, int64_t room)
    @cython.final
    cdef give_tags_back(self)
    @cython.final
    @cython.locals(lane=Lane)
    cdef try_to_make_room(self)
    cdef on_close(self)
    @cython.final
    @cython.locals(entry=int64_t, used=int64_t, stepping=uint64_t, hold=Hold)
    cdef list adopt_holds(self)
    cdef make_room(self)
    cdef settle(self)
    cdef bint release_all(self) except -1

cdef class LockLane(Lane):
    cdef uint64_t address, key, siblings
    cdef int64_t stride, cursor
    cdef bint can_read, has_twin
    cdef Hold first_hold
    cdef dict depths

    @cython.final
    cdef bint may_hold_elsewhere(self) noexcept nogil
    cdef make_room(self)
    cdef settle(self)
    @cython.final
    @cython.locals(hold=Hold)
    cdef count_hold(self, int64_t index, int64_t change)
    @cython.locals(has_found=bint, lock=Handle, hold=Hold)
    cdef bint release_all(self) except -1

@cython.locals(lane=LockLane, other=LockLane, has_twin=bint)
cdef count_siblings(list lanes)
