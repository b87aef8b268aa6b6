cdef uint64_t EVENT

cdef void reset(uint64_t bell) noexcept
cdef void listen(uint64_t bell) noexcept
cdef void ring(uint64_t bell) noexcept
cdef void sleep(uint64_t bell, int64_t deadline) noexcept
cdef void pass_on(uint64_t bell) noexcept
