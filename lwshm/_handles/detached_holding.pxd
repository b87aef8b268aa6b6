@cython.locals(nanoseconds=int64_t, holding=Holding)
cdef Holding holding_of(tuple locks, object timeout, object detached)

cdef class DetachedHolding(Holding):
    cdef DetachedHolder holder
    cdef bint is_in_use
    cdef object is_finalizing

    @cython.locals(lock=Handle, timeout=int64_t)
    cdef take_all(self, DetachedHolder holder, int64_t deadline)
    @cython.locals(first=Handle)
    cdef end_if_inherited(self)
    cdef object in_use(self)
    cdef keep(self, DetachedHolder holder)
    cdef end(self, bint failed)
    cdef finish(self, Holder holder, bint failed)

@cython.locals(holding=DetachedHolding)
cdef DetachedHolding blank_detached()
cdef ThreadHolder thread_for(Handle lock)
@cython.locals(is_rwlock=bint)
cdef bint may_task_wait(Handle lock, DetachedHolder holder, int64_t timeout) except -1
cdef check_not_callers(Handle lock, Holder caller, int64_t timeout)
