cdef class Pending:
    cdef Handle lock
    cdef Holder holder
    cdef Hold hold
    cdef Level level
    cdef bint in_call

@cython.locals(request=Pending)
cdef Pending make_pending(Handle lock)
@cython.locals(holder=Holder, hold=Hold)
cdef begin(Pending request, Handle lock)
@cython.locals(plain=bint, lock=Handle, holder=Holder)
cdef start(Pending request)
cdef adopt(Pending request, Hold hold)
cdef bint has_level(Pending request, Hold hold) except -1
cdef put_level_on_top(Pending request, Hold hold)
cdef bint complete(Pending request, int64_t timeout) except -1
@cython.locals(entered=bint, lock=Handle, holder=Holder)
cdef bint await_grant(Pending request, Hold hold, Waiter waiter, int64_t timeout) except -1
@cython.locals(hold=Hold)
cdef end(Pending request)
@cython.locals(holder=Holder, waiter=Waiter)
cdef withdraw(Pending request, Hold hold)
cdef check_caller(Pending request)
