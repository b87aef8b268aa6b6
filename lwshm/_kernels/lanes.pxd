cdef int64_t LEAST_ROOM, SPINS, PAUSES_PER_SPIN

cdef class Lane:
    cdef int64_t *tags
    cdef int64_t *indices
    cdef int64_t *words
    cdef int64_t *steppings
    cdef int64_t count, used, room, capacity, spins
    cdef uint64_t size, read_share, write_share
    cdef bint is_for_records, is_busy
    cdef ThreadHolder thread
    cdef HoldTable holds
    cdef Handle first_lock
    cdef list storage
    cdef dict lent

    @cython.final
    cdef register(self)
    @cython.final
    cdef unregister(self)
    @cython.final
    @cython.locals(entry=int64_t, stepping=uint64_t, share=uint64_t)
    cdef bint enter(self, int64_t index, uint64_t word, uint64_t value, uint64_t key, uint64_t mode) noexcept nogil
    @cython.final
    @cython.locals(_=int64_t, value=uint64_t)
    cdef bint enter_once_free(self, int64_t index, uint64_t word, uint64_t key, uint64_t mode) noexcept nogil
    @cython.final
    @cython.locals(entry=int64_t, stepping=uint64_t, share=uint64_t)
    cdef bint leave_last(self) noexcept nogil
    @cython.final
    @cython.locals(last=int64_t)
    cdef void make_last(self, int64_t entry) noexcept nogil
    @cython.final
    @cython.locals(entry=int64_t)
    cdef int64_t entry_of(self, int64_t index, int64_t likeliest) noexcept nogil
    @cython.final
    @cython.locals(entry=int64_t)
    cdef lay_out(self, int64_t capacity)
    @cython.final
    @cython.locals(hold=Hold)
    cdef borrow_tags(self, int64_t room)
    @cython.final
    cdef give_tags_back(self)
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
    cdef count_hold(self, object index, int64_t change)
    @cython.locals(has_found=bint, lock=Handle)
    cdef bint release_all(self) except -1

@cython.locals(lane=LockLane, other=LockLane)
cdef count_siblings(list lanes)
@cython.locals(value=uint64_t)
cdef bint acquire_to_read(LockLane lane, int64_t index, uint64_t word, uint64_t key) noexcept nogil
@cython.locals(word=uint64_t, key=uint64_t)
cdef bint acquire(LockLane lane, int64_t index, bint is_write) noexcept nogil
@cython.locals(entry=int64_t)
cdef bint release(LockLane lane, int64_t index) noexcept nogil
