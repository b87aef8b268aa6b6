cdef int ACQUIRE, RELEASE, BEGIN, COMMIT, ROLLBACK, RELEASE_ALL, FAILED_ITERATION, END_OF_LOOP
cdef int START_OF_SHARE, ONE_SHARE, FAILED, LANES_KEPT, POLL
cdef dict _openings

@cython.final
cdef class Opening:
    cdef object array, is_finalizing
    cdef KernelCall call
    cdef Scope scope
    cdef int64_t count, closing
    cdef uint64_t id
    cdef dict lanes
    cdef bint is_nested

    @cython.locals(lane=Lane, thread=ThreadHolder)
    cdef Lane own_lane(self)
    @cython.locals(lane=Lane)
    cdef forget_ended_threads(self)
    @cython.locals(lane=Lane, is_taking=bint, outcome=int)
    cdef int perform(self, int operation, int64_t index, int mode, double timeout) except -2
    @cython.locals(call=KernelCall, thread=ThreadHolder)
    cdef int perform_in(self, Lane lane, int operation, int64_t index, int mode, double timeout) except -2
    @cython.locals(lane=Lane, shares=uint64_t)
    cpdef dict idle_threads(self)
    @cython.locals(lane=Lane)
    cdef await_fast_paths(self)
    cdef bint is_on_fast_path(self, Lane lane) except -1
    @cython.locals(had_holds=bint)
    cdef bint close_other_lanes(self) except -1
    @cython.locals(lane=Lane)
    cdef bint close_lane(self, object name, bint keeps_holds) except -1
    cdef close(self, bint keeps_holds)
    @cython.locals(lane=Lane)
    cdef list other_lanes(self)

cdef bint is_in_use(Lane lane) except -1
cdef object new_id()
@cython.locals(records=Records)
cdef bint is_in_transaction(object array) except -1
@cython.locals(locks=LockArray, records=Records)
cdef Scope scope_of(object array)
@cython.locals(locks=LockArray, records=Records)
cdef Lane new_lane(object array, object thread)
cdef int on_locks(LockLane lane, object array, int operation, int64_t index, int mode, double timeout) except -2
cdef int on_records(RecordLane lane, int operation, int64_t index, double timeout) except -2
@cython.locals(opening=Opening)
cdef Opening open_within(object array, KernelCall call)
@cython.locals(other=Opening, opening=Opening)
cpdef tuple open_for_numba(object array, object earlier)
@cython.locals(opening=Opening, call=KernelCall)
cpdef perform(object number, int operation, int64_t index, int mode, double timeout, bint is_pythons_thread, object raised)
@cython.locals(opening=Opening, each=Opening, call=KernelCall)
cpdef close(object number, bint keeps_holds, object raised)
@cython.locals(opening=Opening)
cdef object close_all(list openings, bint keeps_holds)
