cdef object _NO_DEFAULT

cdef class TableMethods:
    cdef Chains _chains

@cython.locals(table=TableMethods)
cpdef object make_table(object location, object sizes)
cdef object walk(TableMethods table, bint with_values)
cdef tuple copy_next(Chains table, uint64_t bucket, bint with_values)
