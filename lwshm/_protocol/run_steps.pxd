cdef int64_t LOOK_AHEAD

cdef class RunEntry:
    cdef Word word
    cdef int64_t *positions
    cdef int64_t stride, shift, at, end

    @cython.locals(word=Word, attrs=Attributes, mode=uint64_t, holder_id=uint64_t, at=int64_t, count=int64_t, end=int64_t, tag=uint64_t, size=uint64_t, base=uint64_t, stride=int64_t, first_entry=uint64_t, offset=uint64_t)
    @cython.final
    cdef enter_free(self, HoldTable holds, Run run, bint may_hold_some)

cdef inline bint step_in(uint64_t word, uint64_t size, uint64_t value, uint64_t share, uint64_t tag, uint64_t stepping) noexcept nogil
@cython.locals(value=uint64_t, is_shared=bint)
cdef inline bint step_out(uint64_t word, uint64_t size, uint64_t share, uint64_t tag, uint64_t stepping) noexcept nogil
cdef bint has_room_to_read(uint64_t value) noexcept nogil
@cython.locals(mode=uint64_t, size=uint64_t, base=uint64_t, count=int64_t, tag=uint64_t, first_entry=uint64_t, in_page=uint64_t)
cdef leave_free(Word word, HoldTable holds, Run run)
