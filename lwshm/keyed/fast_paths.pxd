@cython.locals(source=Source, arena=Arena, found=uint64_t, entry=uint64_t, hold=Hold, is_inside=bint)
cdef uint64_t enter(Holder holder, KeyTable table, StoredKey key, uint64_t mode) except? 0
@cython.locals(control=uint64_t, flag=uint64_t, is_only_pin=bint)
cdef bint enter_bound(Arena arena, KeyTable table, uint64_t entry, StoredKey key, Hold hold) noexcept
cdef bint bind_and_enter(Arena arena, KeyTable table, uint64_t entry, StoredKey key, Hold hold) except -1
cdef void begin_step(Hold hold) noexcept
@cython.locals(word_key=uint64_t, arena=Arena, hold=Hold, has_left=bint, address=uint64_t)
cdef bint leave(Holder holder, KeyTable table, StoredKey key, uint64_t entry, uint64_t mode) except -1
@cython.locals(control=uint64_t, flag=uint64_t, left=uint64_t)
cdef bint leave_under_pin(Arena arena, uint64_t entry, Hold hold) noexcept
