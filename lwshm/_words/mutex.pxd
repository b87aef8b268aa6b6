cdef class MutexAlgorithm(Algorithm):
    cdef uint64_t after_enter(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t after_leave(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t named_holder(self, uint64_t state) noexcept
    cdef uint64_t recovered(self, uint64_t state, Census census) except? 0
