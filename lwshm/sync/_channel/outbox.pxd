@cython.final
cdef class Outlet:
    cdef Channel channel
    cdef uint64_t maxsize
    cdef object report
    cdef public bint is_joined_at_exit

@cython.final
@cython.freelist(4)
cdef class Entry:
    cdef readonly Outlet outlet
    cdef readonly object item
    cdef Seat seat
    cdef Message message

@cython.locals(entry=Entry)
cdef Entry new_entry(Outlet outlet, Seat seat, object item)

@cython.final
cdef class Outbox:
    cdef Seat seat
    cdef readonly object backlog
    cdef object sending, turns

    @cython.locals(entry=Entry, message=Message, is_backlogged=bint)
    cpdef bint put(self, Outlet outlet, object item, bint block, object timeout) except -1
    cdef bint try_to_send(self, Entry entry, Message message) except -1
    cdef bint send_unless_busy(self, Entry entry, Message message) except -1
    @cython.locals(channel=Channel)
    cdef bint send_now(self, Entry entry, Message message) except -1
    @cython.locals(channel=Channel, old=Seat, seat=Seat)
    cdef bint change_seat(self, Entry entry) except -1
    @cython.locals(entry=Entry, outlet=Outlet, message=Message)
    cpdef send_oldest(self)
    @cython.locals(entry=Entry)
    cpdef bint withdraw(self, object item) except -1

cdef Message encode_now(Outlet outlet, object item)
