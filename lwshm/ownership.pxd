cimport cython
from libc.stdint cimport int64_t

from . cimport handle, layout, loans, locking, machine, tasks, turns, waitq
from .handle cimport Handle
from .holds cimport Hold, Holder
from .slots cimport Waiter

cpdef bint take(Handle lock, int64_t timeout) except -1
@cython.locals(entrant=Holder)
cdef bint take_beside_others(Handle lock, Holder thread, int64_t timeout) except -1
@cython.locals(entrant=Holder)
cdef Holder entrant_for(Handle lock, Holder thread)
cdef dismiss_stranded(Handle lock, Holder thread)
cdef bint take_in_thread(Handle lock, Holder thread, Holder holder, int64_t timeout) except -1
cdef bint take_as(Handle lock, Holder holder, int64_t timeout) except -1
cdef Hold earlier_hold(Handle lock, Holder holder)
cdef bint arrive(Handle lock, Holder holder, Hold hold) except -1
@cython.locals(is_plain=bint)
cdef bint can_be_interrupted(Handle lock, Hold earlier) except -1
@cython.locals(is_inside=bint)
cdef bint take_in_handler(Handle lock, Holder holder, Hold outer, int64_t timeout) except -1
@cython.locals(other=Holder, outer=Hold, waiter=Waiter, taken=bint)
cdef bint take_past(Handle lock, Holder holder, list interrupted, int64_t timeout) except -1
@cython.locals(nests=bint)
cdef bint take_again(Handle lock, Holder holder, Hold hold, int64_t timeout) except -1
cdef tell(Handle lock, Holder holder, Hold hold)
cdef repair_detached(Handle lock, Holder holder, object repair)
@cython.locals(entrant=Holder)
cdef Holder acting(Handle lock)
cdef Hold own_hold(Handle lock, Holder holder)
@cython.locals(holder=Holder)
cdef Hold detached_hold(Handle lock)
cpdef object depth_of(Handle lock)
cdef bint is_failing(Hold hold) except -1
cdef give(Handle lock, Holder holder, Hold hold, bint failed)
cpdef end_block(Handle lock, bint failed)
cdef end_block_as(Handle lock, Holder holder, bint failed)
cdef bint end_if_held(Handle lock, Holder holder, bint failed) except -1
cdef end_unheld(Handle lock, bint is_excused)
@cython.locals(thread=Holder)
cdef bint is_misplaced(Handle lock, Holder holder) except -1
