@cython.final
cdef class Semaphore(Lockable):
    pass

@cython.locals(semaphore=Semaphore)
cpdef Semaphore make_semaphore(object location)
cdef bint take_for_good(Semaphore semaphore, int64_t timeout) except -1
cdef inline bint add(Semaphore semaphore, uint64_t count, uint64_t most_free) except -1
cdef inline bint take_at_once(Semaphore semaphore) noexcept
@cython.locals(fits=bint, was_lent=bint, may_have_one=bint)
cpdef give_one(Semaphore semaphore, uint64_t most_free, bint ends_block)
cdef bint take_one(Semaphore semaphore, int64_t timeout) except -1
