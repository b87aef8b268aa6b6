@cython.locals(table=uint64_t, others=uint64_t)
cdef uint64_t group_row(History history, uint64_t group, uint64_t weight) noexcept
@cython.locals(table=uint64_t)
cdef uint64_t member_row(History history, uint64_t group, uint64_t member, uint64_t weight) noexcept
@cython.locals(first=uint64_t, lightest=uint64_t, least=uint64_t, way=uint64_t, row=uint64_t, evicted=uint64_t)
cdef uint64_t row_for(uint64_t table, uint64_t mask, uint64_t group, uint64_t name, uint64_t weight, uint64_t others) noexcept
cdef uint64_t weight_of(uint64_t row) noexcept
@cython.locals(position=uint64_t, field=uint64_t, value=uint64_t)
cdef void empty(uint64_t row, uint64_t others) noexcept
cdef void add_wait(uint64_t row, uint64_t waited) noexcept
cdef void raise_longest(uint64_t row, uint64_t waited) noexcept
@cython.locals(number=uint64_t)
cdef uint64_t text_of(History history, uint64_t row) noexcept
cdef bint is_described(History history, uint64_t row, uint64_t member) noexcept
cdef describe(History history, uint64_t row, uint64_t member, uint64_t group, uint64_t key, object suffix)
@cython.locals(number=uint64_t, row=uint64_t)
cpdef list groups(History history)
@cython.locals(number=uint64_t, row=uint64_t)
cpdef list members(History history)
cdef object figures_of(uint64_t row)
