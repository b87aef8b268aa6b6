cdef object ANY_REPAIR, ANY_TIME
cdef dict OPEN_OPTIONS
cdef Py_ssize_t MOST_TIMINGS

@cython.final
cdef class Signature:
    cdef object method
    cdef tuple names, values
    cdef bint has_patience, has_spin
    cdef Handle anywhere
    cdef int64_t width
    cdef dict by_name, by_timing

    @cython.locals(is_open=bint)
    cdef bint has_users_object(self) except -1
    @cython.locals(position=Py_ssize_t)
    cdef bint matches(self, dict given) except -1
    @cython.locals(patience=int64_t, spin=int64_t, timed=Handle)
    cdef Handle timed_as(self, Handle prototype, dict given)

cdef bint is_same(object value, object other) except -1
cdef bint is_repair(object value) except -1
@cython.locals(usual=int64_t)
cdef int64_t time_in(dict given, object name) except -1
