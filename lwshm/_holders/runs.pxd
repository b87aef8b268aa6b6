cdef int64_t HAS_HOLD

@cython.final
cdef class Run:
    cdef object storage, scope, context, batch, first_lock
    cdef int64_t *members
    cdef int64_t count, holds_given
    cdef uint64_t key, mode, site
    cdef list pages, first_tags
    cdef bint has_ended

    cdef uint64_t offset_of(self, int64_t index) noexcept
    @cython.locals(first=uint64_t)
    cdef uint64_t tag_of(self, uint64_t index) except 0
    @cython.locals(wanted=int64_t, low=int64_t, high=int64_t, middle=int64_t)
    cdef int64_t index_of(self, uint64_t key) noexcept
