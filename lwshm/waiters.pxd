cimport cython
from libc.stdint cimport uint64_t

from . cimport machine
from .holds cimport Hold, Holder
from .slots cimport Slots, Waiter

@cython.final
cdef class Waiters:
    cdef readonly Slots slots
    cdef readonly Holder nobody
    cdef Holder recent
    cdef object leases, pid
    cdef dict holders, inherited, allocated
    cdef Py_ssize_t reap_at
    cdef bint saw_fork_early

    cdef Holder current(self)
    @cython.locals(holder=Holder)
    cpdef Holder known(self)
    cdef Holder enrol(self)
    @cython.locals(holder=Holder)
    cdef reap(self)
    cdef dismiss(self, Holder holder)
    @cython.locals(hold=Hold)
    cdef vacate(self, Holder holder)
    @cython.locals(holder=Holder, is_ours=bint)
    cdef dismiss_stranded(self, Holder thread)
    cdef uint64_t allocate(self) except 0
    cdef bint deallocate(self, uint64_t slot_id) except -1
    @cython.locals(thread=Holder, holder=Holder, hold=Hold)
    cpdef bint any_hold_in(self, object scope) except -1
    @cython.locals(thread=Holder, holder=Holder)
    cdef start_afresh(self)
    @cython.locals(hold=Hold)
    cdef inherit(self, Holder forker)
    cdef bint leave_inherited(self, uint64_t key) except -1

@cython.final
cdef class Lease:
    cdef Waiters waiters
    cdef Holder holder
    cdef object is_finalizing
