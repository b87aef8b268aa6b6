@cython.locals(source=Source, arena=Arena, found=uint64_t, entry=uint64_t, word=uint64_t, hold=Hold, is_inside=bint)
cdef uint64_t enter(Holder holder, KeyTable table, StoredKey key, uint64_t mode) except? 0
@cython.locals(flag=uint64_t)
cdef bint enter_bound(Arena arena, KeyTable table, uint64_t entry, StoredKey key, uint64_t word) noexcept
cdef bint bind_and_enter(Arena arena, KeyTable table, uint64_t entry, StoredKey key, uint64_t word) except -1
@cython.locals(word_key=uint64_t, arena=Arena, hold=Hold)
cdef bint leave(Holder holder, KeyTable table, StoredKey key, uint64_t entry, uint64_t mode) except -1
