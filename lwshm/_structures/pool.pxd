@cython.final
cdef class Pool:
    cdef str title
    cdef uint64_t added, removed, marks, capacity, nodes, stride, cursor

    cdef uint64_t address(self, uint64_t node) noexcept
    cdef object broken(self, str what)
    @cython.locals(count=uint64_t)
    cdef uint64_t count(self) except? 0xFFFFFFFF
    cdef uint64_t version(self) noexcept
    @cython.locals(field=uint64_t)
    cdef bint is_present(self, uint64_t node) noexcept
    cdef void add(self, uint64_t node) noexcept
    cdef void remove(self, uint64_t node, uint64_t home) noexcept
    @cython.locals(field=uint64_t, counter=uint64_t)
    cdef void commit(self, uint64_t node, uint64_t change) noexcept
    @cython.locals(field=uint64_t)
    cdef void confirm(self, uint64_t tally, uint64_t change) noexcept
    cdef uint64_t tally_for(self, uint64_t change) noexcept
    @cython.locals(place=uint64_t, end=uint64_t)
    cdef uint64_t claim(self, uint64_t home) except? 0
    @cython.locals(field=uint64_t)
    cdef bint take(self, uint64_t node, uint64_t home) noexcept
    cdef void free(self, uint64_t node) noexcept
    @cython.locals(place=uint64_t, end=uint64_t)
    cdef uint64_t find_stray(self) except? 0
    cdef uint64_t home_field(self, uint64_t node) noexcept
    cdef bint is_abandoned(self, uint64_t node, uint64_t home) noexcept
    @cython.locals(bit=uint64_t)
    cdef void set_mark(self, uint64_t node, bint marked) noexcept
    cdef uint64_t mark_word(self, uint64_t node) noexcept
    cdef uint64_t node_at(self, uint64_t place) noexcept
    @cython.locals(shift=uint64_t, span=uint64_t, unmarked=uint64_t)
    cdef uint64_t next_unmarked(self, uint64_t place, uint64_t end) noexcept

cdef uint64_t outcome_of(uint64_t change) noexcept
