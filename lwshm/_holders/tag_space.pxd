@cython.final
cdef class TagSpace:
    cdef Slots slots
    cdef Waiter waiter
    cdef Sheet sheet
    cdef dict addresses, is_lent
    cdef uint64_t lowest_free, next, end, top, first_sorted, end_sorted

    @cython.locals(position=uint64_t)
    cdef uint64_t new_position(self) except? 0
    cdef uint64_t open_tag(self, uint64_t position) except 0
    cdef uint64_t free_page(self) except? 0
    cdef uint64_t reserve_page(self, bint is_lent) except? 0
    cdef bint can_lend_page(self) except -1
    cdef uint64_t lend_page(self, list pages, uint64_t site) except 0
    @cython.locals(page=uint64_t, used=uint64_t)
    cdef take_back(self, list pages)
    cdef uint64_t tags_used(self) noexcept
    @cython.locals(used=uint64_t)
    cdef void publish(self, uint64_t positions) noexcept
