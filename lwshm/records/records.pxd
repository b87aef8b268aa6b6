@cython.final
cdef class Records:
    cdef View _view
    cdef str _path
    cdef object __weakref__

    cdef object _opened(self)

@cython.locals(records=Records)
cpdef Records make_records(View view, str path)
