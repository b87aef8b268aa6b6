cdef uint64_t GONE

cdef class Links(Structure):
    cdef uint64_t tail, births

    cdef unlink_strays(self, LockSet lockset, uint64_t home)
    cdef uint64_t next_of(self, uint64_t node) except? 0
    cdef uint64_t prev_of(self, uint64_t node) except? 0
    cdef uint64_t link(self, uint64_t node, uint64_t field) except? 0
    cdef void set_next(self, uint64_t node, uint64_t after) noexcept
    cdef void set_prev(self, uint64_t node, uint64_t before) noexcept
    cdef uint64_t serial_of(self, uint64_t node) noexcept
    cdef bytes item_of(self, uint64_t node)
    cdef bint is_end(self, uint64_t node) noexcept
    cdef bint is_member(self, uint64_t node) noexcept
    cdef bint is_current(self, uint64_t node, uint64_t serial) noexcept
    @cython.locals(birth=uint64_t)
    cdef uint64_t last_birth(self) except? 0
    @cython.locals(ends=uint64_t)
    cdef uint64_t draw_serial(self, uint64_t before, uint64_t after) noexcept
    cdef bint hold(self, LockSet lockset, uint64_t node, uint64_t serial) except -1
    cdef uint64_t step_forward(self, LockSet lockset, uint64_t node) except? 0
    cdef uint64_t step_back(self, LockSet lockset, uint64_t node) except? 0
    cdef uint64_t member_before(self, uint64_t node) except? 0
    cdef uint64_t splice(self, uint64_t before, uint64_t node, uint64_t after, bytes item) except? 0
    cdef bytes cut_out(self, LockSet lockset, uint64_t before, uint64_t node, uint64_t after)
    cdef unlink(self, LockSet lockset, uint64_t before, uint64_t stray, uint64_t after)

cdef object insert_after(LockSet lockset, object spot, object item)
cdef object insert_before(LockSet lockset, object spot, object item)
@cython.locals(anchor=uint64_t, serial=uint64_t, before=uint64_t, after=uint64_t)
cdef object insert(Links links, LockSet lockset, tuple spot, bytes item, bint forward)
@cython.locals(node=uint64_t, serial=uint64_t, before=uint64_t)
cdef object remove(LockSet lockset, object spot, object unused)
cdef object pop_first(LockSet lockset, object unused, object also_unused)
cdef object pop_last(LockSet lockset, object unused, object also_unused)
@cython.locals(node=uint64_t, serial=uint64_t)
cdef object read(LockSet lockset, object spot, object unused)
@cython.locals(node=uint64_t, serial=uint64_t)
cdef object neighbour(LockSet lockset, object spot, object forward)
cdef Links links_of(LockSet lockset)
