cdef Py_ssize_t FEW, MOST_RUNS, RUNS_WASTE

cdef class Batch(RunEntry):
    cdef Holder holder
    cdef uint64_t mode
    cdef dict given
    cdef Indices indices
    cdef Run run
    cdef list runs, singles
    cdef object owner

    @cython.final
    cdef begin(self, Holder holder, uint64_t mode, Indices indices)
    @cython.final
    @cython.locals(run=Run)
    cdef aim(self, Handle first_lock, int64_t shift, int64_t end)
    @cython.final
    @cython.locals(is_full=bint)
    cdef Handle next_lock(self)
    cdef Handle lock_at(self, Handle first_lock, int64_t offset)
    @cython.final
    @cython.locals(run=Run)
    cdef end_runs(self)

cdef class BatchHolding(Holding):
    cdef Handle first_lock
    cdef Indices indices

    @cython.locals(lock=Handle)
    cdef _take(self, Batch batch)
    @cython.locals(run=Run, batch=Batch)
    cdef Batch _open_batch(self)
    cpdef tuple _all_locks(self)

@cython.locals(holding=BatchHolding)
cdef Holding batch_holding(Handle first_lock, Indices indices, int64_t timeout)
cdef bint is_alone(ThreadHolder thread) except -1
@cython.locals(is_within_limit=bint)
cdef bint has_room_for_run(HoldTable holds, uint64_t count) except -1
@cython.locals(at=int64_t, stride=int64_t)
cdef tuple locks_at(Handle first_lock, Indices indices)
cdef dict options_for_batch(Handle first_lock)
cdef end_batch(Batch batch, bint failed)
@cython.locals(batch=Batch)
cdef Batch new_batch(Holder holder, uint64_t mode, Indices indices)
