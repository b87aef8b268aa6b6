cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport layout, machine, tasks, waiting
from .holds cimport Holder
from .slots cimport Slots, Waiter
from .waiters cimport Waiters

cdef int64_t LINGER

@cython.final
cdef class Doorbell:
    cdef Waiters waiters
    cdef Holder thread
    cdef Waiter waiter
    cdef set sleepers
    cdef bint stopped
    cdef object presence

    @cython.locals(sleeper=Sleeper)
    cpdef serve(self)
    @cython.locals(sleeper=Sleeper)
    cdef tidy(self)

@cython.final
cdef class Sleeper:
    cdef Holder holder
    cdef Waiter waiter
    cdef uint64_t address
    cdef Doorbell doorbell
    cdef object loop, woken

    @cython.locals(doorbell=Doorbell)
    cdef listen(self, Waiters waiters)
    cdef leave(self)
