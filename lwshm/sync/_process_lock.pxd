cdef class ProcessLock:
    cdef uint64_t _address, _offset, _opened_in, _trace_switch
    cdef Slots _slots
    cdef int64_t _holds
    cdef Liveness _liveness
    cdef Handle _handle
    cdef dict _forgone
    cdef bint _has_notice
    cdef object _handling

cdef inline bint is_forgone(ProcessLock lock) except -1
cdef uint64_t own_word(ProcessLock lock) noexcept
cdef uint64_t load(ProcessLock lock) except? 0
cdef bint is_ours(ProcessLock lock) except -1
cdef Handle handle_of(ProcessLock lock)
@cython.locals(site=uint64_t)
cdef bint acquire(ProcessLock lock, int64_t timeout) except -1
cdef uint64_t trace(ProcessLock lock) except? 0
cdef inline void stamp(ProcessLock lock, uint64_t site) except *
cdef bint has_number(ProcessLock lock) noexcept
cdef bint acquire_slow(ProcessLock lock, Handle word, int64_t timeout) except -1
cdef bint release_fast(ProcessLock lock) noexcept
cdef release_with_notice(ProcessLock lock, bint failed)
cdef release(ProcessLock lock, uint64_t state)
