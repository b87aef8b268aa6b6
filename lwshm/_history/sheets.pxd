cdef uint64_t STAMPS_BYTES, TASKS_BYTES

@cython.final
cdef class Sheet:
    cdef History history
    cdef Arena arena
    cdef uint64_t offset
    cdef bint is_own
    cdef dict leaves

    cdef open(self, uint64_t slot_id, uint64_t process, int64_t clock_offset)
    cdef look(self, uint64_t slot_id, uint64_t process)
    @cython.locals(block=uint64_t, link=uint64_t, position=uint64_t)
    cdef aim(self, uint64_t slot_id)
    cdef uint64_t reach(self, uint64_t link, uint64_t size) except? 1
    @cython.locals(offset=uint64_t, leaf=uint64_t, stamps=uint64_t, in_page=uint64_t)
    cdef uint64_t stamp_at(self, uint64_t position) except? 1
    @cython.locals(leaf=uint64_t)
    cdef bint is_for_page(self, uint64_t position) except -1
    @cython.locals(leaf=uint64_t)
    cdef stamp_page(self, uint64_t page_number, uint64_t site)
    @cython.locals(number=uint64_t, link=uint64_t, leaf=uint64_t)
    cdef uint64_t leaf_of(self, uint64_t page_number) except? 1
    @cython.locals(block=uint64_t, offset=uint64_t)
    cdef uint64_t task_cell(self, uint64_t position) except? 1
    @cython.locals(cell=uint64_t)
    cdef object task_at(self, uint64_t position)
    cdef uint64_t clock(self) noexcept

cdef inline void write(uint64_t stamp, uint64_t site, uint64_t key) noexcept
cdef uint64_t site_in(uint64_t stamp, uint64_t key) noexcept
@cython.locals(time=uint64_t, began=uint64_t)
cdef object age_of(uint64_t stamp, uint64_t clock, int64_t now)
