cdef uint64_t SMALLEST_JOURNAL

@cython.final
cdef class Span:
    cdef readonly uint64_t address, first, count, stride, size

    cdef uint64_t address_of(self, uint64_t position) noexcept nogil
    cdef bint has(self, uint64_t number) noexcept nogil

@cython.final
cdef class Journal:
    cdef uint64_t address, capacity, entry_size

    cdef uint64_t entry(self, uint64_t index) noexcept nogil
    cdef uint64_t owner(self) noexcept
    cdef bint change_owner(self, uint64_t old, uint64_t new) noexcept
    cdef uint64_t last_count(self) noexcept nogil
    cdef uint64_t open_count(self) noexcept
    @cython.locals(index=uint64_t)
    cdef list pending(self)
    cdef void save(self, uint64_t index, Span span, uint64_t position) noexcept nogil
    @cython.locals(index=uint64_t, marked=uint64_t)
    cdef tuple marks(self, set locked)
    cdef void publish(self, uint64_t count) noexcept nogil
    cdef void restore(self, uint64_t index, Span span, uint64_t position) noexcept nogil
    cdef void commit(self) noexcept nogil
    cdef void close(self, uint64_t owner) noexcept
    @cython.locals(index=uint64_t, has_found=bint)
    cdef bint undo(self, Span span, set locked) except -1

@cython.final
cdef class Journals:
    cdef Arena arena
    cdef uint64_t link, entry_size, least
    cdef str title
    cdef dict known
    cdef Journal recent

    @cython.locals(offset=uint64_t, journal=Journal, new=dict)
    cdef list all(self)
    @cython.locals(is_sane=bint)
    cdef Journal checked(self, uint64_t offset)
    @cython.locals(capacity=uint64_t)
    cdef uint64_t capacity_for(self, uint64_t count) noexcept
    cdef bint fits(self, uint64_t capacity) noexcept
    cdef uint64_t size_for(self, uint64_t capacity) noexcept
    cdef add(self, uint64_t capacity)
    @cython.locals(journal=Journal)
    cpdef list pending(self)
    @cython.locals(journal=Journal)
    cpdef disown(self)
    @cython.locals(journal=Journal)
    cpdef discard(self, uint64_t first, uint64_t end)
