cimport cython
from libc.stdint cimport int64_t

from . cimport attempts, handle, layout, locking, machine, ownership, steps, turns, waiting, waitq
from .handle cimport Handle
from .holds cimport Hold, Holder, Level
from .slots cimport Waiter

cdef class Request:
    cdef Handle lock
    cdef Holder holder
    cdef Hold hold
    cdef Level level
    cdef bint in_call

@cython.locals(plain=bint, lock=Handle, holder=Holder)
cdef start(Request request)
cdef adopt(Request request, Hold hold)
cdef bint has_level(Request request, Hold hold) except -1
cdef put_level_on_top(Request request, Hold hold)
cdef bint complete(Request request, int64_t timeout) except -1
@cython.locals(entered=bint, lock=Handle, holder=Holder)
cdef bint await_grant(Request request, Hold hold, Waiter waiter, int64_t timeout) except -1
@cython.locals(hold=Hold)
cdef end(Request request)
@cython.locals(holder=Holder, waiter=Waiter)
cdef withdraw(Request request, Hold hold)
cdef check_caller(Request request)
