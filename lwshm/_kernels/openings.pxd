cdef int ACQUIRE, RELEASE, BEGIN, COMMIT, ROLLBACK, RELEASE_ALL, FAILED
cdef dict _openings

@cython.final
cdef class KernelCall:
    cdef bint is_numba, is_in_main_thread
    cdef list openings
    cdef uint64_t thread, interrupts
    cdef dict latest
    cdef object escaped

    cdef bint note(self, object error, bint has_thread_state) except -1
    cdef note_failed_loop(self)
    cdef object error_to_report(self, object raised)

@cython.final
cdef class Opening:
    cdef object array
    cdef KernelCall call
    cdef Scope scope
    cdef int64_t count
    cdef uint64_t id
    cdef dict lanes

    @cython.locals(lane=Lane, thread=ThreadHolder)
    cdef Lane own_lane(self)
    @cython.locals(lane=Lane)
    cdef forget_ended_threads(self)
    @cython.locals(lane=Lane, call=KernelCall)
    cdef int perform(self, int operation, int64_t index, int mode, double timeout) except -2
    cdef object check_for_this_thread(self)
    @cython.locals(lane=Lane, opening=Opening)
    cdef int release_all(self) except -2
    @cython.locals(lane=Lane, is_tidy=bint)
    cdef bint close(self, bint keeps_holds) except -1

cdef bint raises_on_interrupt() except -1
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
@cython.locals(opening=Opening)
cpdef perform(object number, int operation, int64_t index, int mode, double timeout, bint has_thread_state)
@cython.locals(opening=Opening, each=Opening, call=KernelCall)
cpdef close(object number, bint keeps_holds, object raised)
@cython.locals(opening=Opening)
cdef object close_all(list openings, bint keeps_holds)
