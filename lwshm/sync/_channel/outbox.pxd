@cython.final
cdef class Outlet:
    cdef Channel channel
    cdef uint64_t maxsize
    cdef object report
    cdef public bint is_joined_at_exit

@cython.final
cdef class Entry:
    cdef readonly Outlet outlet
    cdef readonly object item
    cdef Message message

@cython.final
cdef class Outbox:
    cdef Seat seat
    cdef readonly object backlog
    cdef object sending

    @cython.locals(message=Message, is_backlogged=bint)
    cpdef bint put(self, Outlet outlet, object item, bint block, object timeout) except -1
    cdef bint try_to_send(self, Channel channel, Message message) except -1
    @cython.locals(entry=Entry, outlet=Outlet, message=Message)
    cpdef send_oldest(self)
    @cython.locals(entry=Entry)
    cpdef bint withdraw(self, object item) except -1

cdef Message encode_now(Outlet outlet, object item)
