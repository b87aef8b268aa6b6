cdef class ProcessLockAlgorithm(Algorithm):
    cdef Liveness liveness

    cdef uint64_t after_enter(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    @cython.locals(ours=bint)
    cdef uint64_t after_leave(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef bint may_unblock(self, uint64_t before, uint64_t after) noexcept
    @cython.locals(process=uint64_t)
    cdef uint64_t recovered(self, uint64_t state, Census census) except? 0
