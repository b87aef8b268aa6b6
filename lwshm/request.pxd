cdef class Request(Pending):
    pass
