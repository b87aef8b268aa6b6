@cython.locals(is_plain=bint)
cdef bint is_allowed(Handle lock, Hold earlier) except -1
@cython.locals(holder=Holder, is_inside=bint)
cdef Hold share_hold(Handle lock, Holder deputy)
@cython.locals(other=Holder, outer=Hold, waiter=Waiter)
cdef stand_aside(Handle lock, ThreadHolder thread, Holder holder, list aside)
@cython.locals(waiter=Waiter)
cdef stand_again(Handle lock, Holder holder, list aside)
