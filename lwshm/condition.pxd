cimport cython
from libc.stdint cimport int64_t

from . cimport condvar, errand, handle, layout, locking, ownership, tasks, waiting
from .errand cimport Errand
from .handle cimport Handle, Source
from .holding cimport Entry
from .primitives cimport Lock
from .scope cimport Scope

cdef class Monitor(Lock):
    cdef Handle sleepers

cdef class Condition(Monitor):
    pass

@cython.locals(monitor=Monitor)
cpdef Monitor monitor_at(Source mutex, Source sleepers)
@cython.locals(condition=Condition)
cpdef Condition condition_at(Lock lock, Source sleepers)
cpdef check_mutex(object lock, Scope scope)
cdef wake(Monitor monitor, int64_t count)
cdef bint wait_until(Monitor monitor, int64_t deadline) except -1

cdef class Nap(Errand):
    cdef Monitor mutex
    cdef object block

    cdef bint is_forsaken(self) except -1
