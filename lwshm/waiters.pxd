cimport cython
from libc.stdint cimport uint64_t

from . cimport machine
from .holds cimport Hold, Holder
from .slots cimport Slots, Waiter

@cython.final
cdef class Waiters:
    cdef readonly Slots slots
    cdef object local
    cdef set holders
    cdef readonly Holder nobody
    cdef Holder recent
    cdef dict inherited, allocated

    cdef Holder current(self)
    @cython.locals(holder=Holder, lease=Lease)
    cpdef Holder known(self)
    cdef Holder enrol(self)
    @cython.locals(hold=Hold)
    cdef dismiss(self, Holder holder)
    cdef uint64_t allocate(self) except 0
    cdef bint deallocate(self, uint64_t slot_id) except -1
    @cython.locals(holder=Holder, hold=Hold)
    cpdef bint any_hold_in(self, object scope) except -1
    @cython.locals(holder=Holder, hold=Hold)
    cpdef after_fork(self)
    cdef bint leave_inherited(self, uint64_t key) except -1

@cython.final
cdef class Lease:
    cdef Waiters waiters
    cdef Holder holder
    cdef object is_finalizing
