@cython.final
@cython.freelist(4)
cdef class Indices:
    cdef object storage
    cdef int64_t *items
    cdef int64_t count

@cython.locals(indices=Indices)
cdef Indices blank_indices(int64_t count)
cdef bint is_batch(tuple given) except -1
@cython.locals(indices=Indices)
cdef Indices in_order(tuple given, int64_t limit, str things)
@cython.locals(at=int64_t)
cdef Indices each(tuple given, int64_t limit, str things)
cdef Indices of_batch(object batch, int64_t limit, str things)
@cython.locals(at=int64_t, data=bytes, width=int64_t)
cdef Indices of_buffer(object batch, int64_t limit)
@cython.locals(position=Py_ssize_t, number=object)
cdef inline int64_t position_of(object index, int64_t limit, str things) except -1
cdef object as_integer(object index)
