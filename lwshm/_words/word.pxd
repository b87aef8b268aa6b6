cdef class Algorithm:
    cdef readonly uint64_t kind, size
    cdef bint broadcasts

    cdef uint64_t after_enter(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef uint64_t after_leave(self, uint64_t state, uint64_t mode, uint64_t holder_id) noexcept
    cdef bint may_unblock(self, uint64_t before, uint64_t after) noexcept
    cdef uint64_t watched_part(self, uint64_t state) noexcept
    cdef uint64_t named_holder(self, uint64_t state) noexcept
    cdef uint64_t recovered(self, uint64_t state, Census census) except? 0

cdef class Attributes:
    cdef readonly Scope scope
    cdef Algorithm algorithm
    cdef int64_t patience, spin, skips_left
    cdef int64_t spin_limit, failed_spins, collisions, collided_at, sleepers, last_wake
    cdef int64_t turn_began, turn_ends, holds_in_turn
    cdef uint64_t segment, last_holder, first_read, first_write, per_id, trace_switch
    cdef bint is_owned, is_family, is_saturated, barges, read_bias, recursive
    cdef uint64_t audited_key
    cdef int64_t audited_at
    cdef object policy
    cdef tuple named_holders

    @cython.final
    cdef bint is_turn_over(self) noexcept

@cython.freelist(8)
cdef class Word:
    cdef uint64_t address, size, key
    cdef int64_t holds, reported_at
    cdef Attributes attrs
    # A Handle's. The free list serves only those subclasses that add no field.
    cdef uint64_t mode
    cdef object maker, asked_name, __weakref__
    cdef dict given

    @cython.final
    cdef uint64_t load(self) noexcept
    @cython.final
    cdef bint cas(self, uint64_t old, uint64_t new) noexcept
    @cython.final
    cdef bint admits(self, uint64_t value, uint64_t mode) noexcept
    cdef uint64_t _alias(self) noexcept
    cdef uint64_t _group(self, History history) except? 0
    cdef object _suffix(self, History history)
    cdef object _caption(self, History history)
    @cython.final
    cdef void mark(self, uint64_t mark) noexcept

cdef uint64_t identity_of(Word word) noexcept
cdef uint64_t first_entry(Algorithm algorithm, uint64_t mode, uint64_t holder_id) noexcept
