cdef int64_t PAUSES_PER_SPIN, MOST_SEARCHED

@cython.locals(value=uint64_t)
cdef bint acquire_to_read(LockLane lane, int64_t index, uint64_t word, uint64_t key) noexcept nogil
@cython.locals(word=uint64_t, key=uint64_t)
cdef inline bint acquire(LockLane lane, int64_t index, bint is_write) noexcept nogil
@cython.locals(entry=int64_t)
cdef inline bint release(LockLane lane, int64_t index) noexcept nogil
@cython.locals(at=int64_t, word=uint64_t, is_in=bint, key=uint64_t)
cdef bint begin(RecordLane lane, int64_t index) noexcept nogil
@cython.locals(entry=int64_t)
cdef bint end(RecordLane lane, bint must_undo) noexcept nogil
@cython.locals(entry=int64_t, stepping=uint64_t, share=uint64_t)
cdef inline bint enter(Lane lane, int64_t index, uint64_t word, uint64_t value, uint64_t key, uint64_t mode) noexcept nogil
@cython.locals(_=int64_t, value=uint64_t)
cdef bint enter_once_free(Lane lane, int64_t index, uint64_t word, uint64_t key, uint64_t mode) noexcept nogil
@cython.locals(entry=int64_t, stepping=uint64_t, share=uint64_t)
cdef inline bint leave_last(Lane lane) noexcept nogil
@cython.locals(last=int64_t)
cdef void make_last(Lane lane, int64_t entry) noexcept nogil
@cython.locals(entry=int64_t)
cdef int64_t entry_of(Lane lane, int64_t index, int64_t likeliest) noexcept nogil
cdef bint may_have(Lane lane, int64_t index) noexcept nogil
