cdef uint64_t EVERY_LOCK

cdef uint64_t positions_used(Arena arena, uint64_t slot_id) noexcept
@cython.locals(left=uint64_t, room=uint64_t, page_number=uint64_t)
cdef list addresses(Arena arena, uint64_t slot_id, uint64_t key)
cdef bint lacks(uint64_t sorted_page, uint64_t key) noexcept
cdef uint64_t open_position(Arena arena, uint64_t slot_id, uint64_t position, dict pages) except 0
cdef wipe(Arena arena, uint64_t slot_id)
@cython.locals(link=uint64_t, offset=uint64_t, number=uint64_t)
cdef uint64_t _own_page(Arena arena, uint64_t slot_id, uint64_t page_number, dict pages) except 0
cdef uint64_t _follow(Arena arena, uint64_t link, uint64_t slot_id, uint64_t page_number) except? 1
@cython.locals(used=uint64_t)
cdef bint is_blank(Arena arena, uint64_t slot_id) noexcept
@cython.locals(start=uint64_t, room=uint64_t, link=uint64_t, first=uint64_t, page_number=uint64_t, address=uint64_t, page=uint64_t)
cdef list positions_of(Arena arena, uint64_t slot_id, list found)
