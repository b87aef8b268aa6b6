cdef int64_t FOREVER

@cython.locals(seconds=double, whole=int64_t)
cdef inline int64_t usual_nanoseconds(object timeout) except? -2
@cython.locals(usual=int64_t)
cpdef int64_t timeout_of(object blocking, object timeout) except -1
@cython.locals(usual=int64_t)
cpdef int64_t lenient_timeout_of(object block, object timeout) except -1
