@cython.final
cdef class Records:
    cdef View _view
    cdef str _path
    cdef object _is_finalizing, __weakref__

    cdef _undo_the_dead(self)
    cdef object _opened(self)

@cython.locals(records=Records)
cpdef Records make_records(View view, str path)
