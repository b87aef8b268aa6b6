cdef class BarrierAlgorithm(Algorithm):
    @cython.locals(arrived=uint64_t, full=bint)
    cdef uint64_t after_enter(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t after_leave(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef bint may_unblock(self, uint64_t before, uint64_t after) noexcept
    cdef uint64_t watched_part(self, uint64_t state) noexcept
    @cython.locals(is_full=bint, misnamed=bint)
    cdef uint64_t recovered(self, uint64_t state, Census census) except? 0

cdef bint is_broken(uint64_t state) noexcept
cdef bint is_open(uint64_t state) noexcept
cdef bint is_undecided(uint64_t state) noexcept
cdef uint64_t changed(uint64_t state, uint64_t round_, uint64_t arrived) noexcept
cdef uint64_t with_only(uint64_t state, uint64_t arrived) noexcept
@cython.locals(round_=uint64_t)
cdef uint64_t after_reset(uint64_t state, uint64_t parties) noexcept
