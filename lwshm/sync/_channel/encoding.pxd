cdef uint64_t SMALL_PICKLE
cdef list idle_encoders

@cython.final
cdef class Encoder:
    cdef dict standard, extra
    cdef bint has_numpy
    cdef list pieces, buffers
    cdef object pickler

    cdef bint is_current(self) except -1

cdef object extra_reducers()
cpdef object pickler_of_queues()
@cython.locals(pieces=list)
cpdef Message encode(object item)
@cython.locals(encoder=Encoder)
cdef Encoder take_encoder()
cpdef object decode(Message message)
