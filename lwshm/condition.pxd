cdef class Monitor(Lock):
    cdef Handle sleepers

    @cython.locals(copy=Monitor)
    cdef Handle _copy(self, object maker, dict given, object name, int64_t shift)
    cdef _become_prototypical(self, dict given)
    cdef _set_timing(self, int64_t patience, int64_t spin)

cdef class Condition(Monitor):
    pass

@cython.locals(monitor=Monitor)
cpdef Monitor make_monitor(object location)
@cython.locals(condition=Condition)
cpdef Condition make_condition(object location, Lock lock)
cpdef check_mutex(object lock, Scope scope)
cdef wake(Monitor monitor, int64_t count)
cpdef bint is_deserted(Monitor monitor) noexcept
cdef bint wait_until(Monitor monitor, int64_t deadline) except -1

cdef class ConditionWait(Operation):
    cdef Monitor mutex
    cdef Block block

    @cython.locals(holder=TaskHolder)
    cdef bint is_forsaken(self) except -1

@cython.locals(task=TaskHolder)
cdef Block block_of(Holder holder, uint64_t key)
