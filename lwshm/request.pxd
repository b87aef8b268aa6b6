cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport attempts, handle, layout, locking, machine, ownership, steps, turns, waiting, waitq
from .handle cimport Handle
from .holds cimport Hold, Holder
from .scope cimport Scope
from .slots cimport Waiter
from .waiters cimport Waiters

cdef class Request:
    cdef Handle lock
    cdef Holder holder
    cdef Hold hold
    cdef object token
    cdef uint64_t depth
    cdef bint seen, in_call

@cython.locals(plain=bint, lock=Handle, holder=Holder)
cdef start(Request request)
cdef adopt(Request request, Hold hold)
cdef bint complete(Request request, int64_t timeout) except -1
@cython.locals(entered=bint, lock=Handle, holder=Holder)
cdef bint await_grant(Request request, Hold hold, Waiter waiter, int64_t timeout) except -1
@cython.locals(hold=Hold)
cdef end(Request request)
@cython.locals(holder=Holder, waiter=Waiter)
cdef withdraw(Request request, Hold hold)
cdef check_caller(Request request)
