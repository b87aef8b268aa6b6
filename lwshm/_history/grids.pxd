@cython.locals(data=bytes)
cpdef publish(History history, object grid)
cdef object file_check(History history, uint64_t region)
cpdef list current(History history)
