@cython.locals(nanoseconds=int64_t, holding=Holding)
cdef Holding holding_of(tuple locks, object timeout, object detached)

@cython.final
cdef class DetachedHolding(Holding):
    cdef Holder holder
    cdef bint is_in_use
    cdef object is_finalizing

    @cython.locals(first=Handle)
    cdef Registry reserve(self)
    cdef keep(self, Holder holder)
    cdef end(self, bint failed)
    cdef finish(self, Holder holder, bint failed)

@cython.locals(holding=DetachedHolding)
cdef DetachedHolding blank_detached()
cdef register(Registry registry, Holder holder)
cdef check_not_callers(Handle lock, Holder caller, int64_t timeout)

@cython.final
cdef class Caller:
    cdef object task
    cdef Holder own

    cdef Holder register_for(self, Handle lock)
    cdef check_not_holding(self, Handle lock, int64_t timeout)
    @cython.locals(is_rwlock=bint)
    cdef bint is_reading(self, Handle lock) except -1
    cdef go_on(self)
