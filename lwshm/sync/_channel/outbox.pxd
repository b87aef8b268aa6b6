@cython.final
cdef class Outbox:
    cdef Channel channel
    cdef uint64_t maxsize
    cdef Seat seat
    cdef readonly object backlog
    cdef object sending

    @cython.locals(message=Message, is_backlogged=bint)
    cpdef bint put(self, object item, bint block, object timeout, object queue) except -1
    cdef Message encode_now(self, object item, object queue)
    cdef bint try_to_send(self, Message message) except -1
    @cython.locals(message=Message)
    cpdef send_oldest(self, object report)
