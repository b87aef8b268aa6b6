cdef uint64_t WHOLE, NO_RECORD

@cython.locals(quarter=uint64_t, earlier=uint64_t, last=uint64_t)
cdef void note(Journal journal, Span span, uint64_t now) noexcept nogil
@cython.locals(field=uint64_t)
cdef void testify(Journal journal, uint64_t order, Span span, uint64_t number) noexcept nogil
@cython.locals(length=uint64_t)
cdef uint64_t checksum_of(Span span, uint64_t number) noexcept nogil
@cython.locals(journal=Journal, index=uint64_t, order=uint64_t, field=uint64_t)
cpdef bint is_overwritten(Journals journals, Span span) except -1
@cython.locals(journal=Journal, latest=Journal, time=uint64_t)
cdef Journal latest_of(Journals journals)
@cython.locals(journal=Journal)
cpdef dismiss(Journals journals)
@cython.locals(journal=Journal, order=uint64_t, field=uint64_t)
cpdef dismiss_some(Journals journals, uint64_t first, uint64_t end)
