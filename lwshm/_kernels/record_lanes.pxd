cdef int64_t END, FIRST_WORD, FIRST_KEY, STRETCH_FIELDS

cdef class RecordLane(Lane):
    cdef View view
    cdef Span span
    cdef Liveness liveness
    cdef Attempt attempt
    cdef Journal journal
    cdef Transaction block
    cdef object stretch_storage
    cdef int64_t *stretches

    @cython.final
    @cython.locals(stretch=Stretch, at=int64_t, offset=int64_t)
    cdef aim(self, View view)
    @cython.locals(attempt=Attempt, wanted=uint64_t, more=uint64_t, other=RecordLane)
    cdef make_room(self)
    @cython.locals(attempt=Attempt, block=Transaction, locks=RecordLocks)
    cdef settle(self)
    @cython.locals(block=Transaction)
    cdef bint release_all(self) except -1
    @cython.locals(attempt=Attempt)
    cdef on_close(self)

@cython.locals(stretch=Stretch, lane=RecordLane)
cdef RecordLane record_lane(ThreadHolder thread, View view)
