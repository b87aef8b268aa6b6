@cython.final
cdef class KeyedRequest(Request):
    cdef BoundLock bound
    cdef object is_finalizing

@cython.locals(request=KeyedRequest, bound=BoundLock)
cdef Request make_keyed_request(KeyedHandle lock)
cdef bint complete(KeyedRequest request, int64_t timeout) except -1
@cython.locals(hold=Hold, bound=BoundLock, is_queued=bint)
cdef unpin_unless_queued(KeyedRequest request)
