ctypedef object (*Action)(LockSet, object, object)

cdef int64_t STRAY_PATIENCE

cdef class Structure:
    cdef Pool pool
    cdef Source source
    cdef object origin
    cdef str title
    cdef uint64_t sizes, capacity, lock_count

    cdef uint64_t length(self) except? 0xFFFFFFFF
    @cython.locals(lockset=LockSet)
    cdef object run(self, Action operation, object first, object second)
    @cython.locals(field=uint64_t)
    cdef make_room(self, LockSet lockset)
    cdef unlink_strays(self, LockSet lockset, uint64_t home)
    @cython.locals(length=uint64_t)
    cdef bytes checked(self, str what, object data, uint64_t limit)

cdef Source locks_at(object location, object algorithm, uint64_t offset, uint64_t stride)
