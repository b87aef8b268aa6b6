cdef uint64_t LEASE, LONGEST_LEASE, MOST_KNOWN, DEEPEST

@cython.final
cdef class Site:
    cdef bytes data
    cdef uint64_t number
    cdef object code, frame
    cdef bint is_users

cdef dict _lines, _stacks

@cython.locals(now=uint64_t)
cpdef renew_lease(Arena arena, int64_t clock_offset, bint with_stacks)
@cython.locals(until=uint64_t)
cdef bint is_leased(Arena arena, uint64_t field, uint64_t now) noexcept
@cython.locals(now=uint64_t)
cdef uint64_t capture(History history, int64_t clock_offset) except? 0
@cython.locals(lines=TextTable, stacks=TextTable, line=Site, stack=Site, stack_number=uint64_t)
cdef uint64_t record(History history, uint64_t now) except? 0
@cython.locals(cell=uint64_t, data=bytes)
cdef name_task(Sheet sheet, uint64_t position)
cdef object users_frame()
@cython.locals(instruction=int64_t)
cdef uint64_t place_of(object frame) except? 0
@cython.locals(place=uint64_t, line=Site)
cdef Site line_at(object frame)
@cython.locals(place=uint64_t, depth=uint64_t, room=int64_t, stack=Site, line=Site)
cdef Site stack_from(object innermost)
cdef remember(dict known, uint64_t place, Site site)
cdef TextTable line_table(History history, bint may_make)
cdef TextTable stack_table(History history, bint may_make)
@cython.locals(arena=Arena, length=uint64_t, offset=uint64_t)
cdef TextTable table_at(History history, uint64_t link, uint64_t cells, uint64_t size, bint may_make)
@cython.locals(lines=TextTable)
cpdef object line_of(History history, uint64_t site)
@cython.locals(stacks=TextTable)
cpdef object stack_of(History history, uint64_t site)
