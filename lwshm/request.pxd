cdef class Request(Pending):
    pass

@cython.locals(request=Request)
cdef Request make_request(Handle lock)
