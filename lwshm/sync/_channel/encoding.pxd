cdef uint64_t SMALL_PICKLE, ORIGINAL_PIPE
cdef list idle_encoders

@cython.final
cdef class Encoder:
    cdef dict members, standard, extra, reducers
    cdef bint is_usable, has_numpy
    cdef list pieces, buffers
    cdef object pickler, registered

    cdef renew_pickler(self)
    cdef bint is_current(self) except -1

cpdef object pickler_of_queues()
cpdef object pickler_of_connections()
@cython.locals(message=Message)
cpdef Message encode(object pickler, object item)
@cython.locals(pieces=list)
cdef Message encode_quickly(object item)
@cython.locals(encoder=Encoder)
cdef Encoder take_encoder()
cpdef object decode(object pickler, Message message)
cpdef object one_pickle(Message message)
