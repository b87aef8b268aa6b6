# No offset here is 1, while 0 is common.
@cython.final
cdef class KeyTable:
    cdef Source source
    cdef uint64_t offset, seed, known, crossings
    cdef int64_t excess_notices, counted_at
    cdef object storage
    cdef int64_t *levels

cdef inline uint64_t bucket_at(Arena arena, KeyTable table, StoredKey key, uint64_t level) except? 1
cdef bint has_new_level(Arena arena, KeyTable table, uint64_t level) except -1
cdef uint64_t word_key(KeyTable table, uint64_t entry) noexcept
@cython.locals(level=uint64_t)
cdef uint64_t record_of(KeyTable table, uint64_t entry) noexcept
cdef bint has_key(Arena arena, KeyTable table, uint64_t entry, StoredKey key) noexcept
cdef bint is_bound_to(Arena arena, KeyTable table, uint64_t entry, uint64_t control, StoredKey key) noexcept
@cython.locals(level=uint64_t, bucket=uint64_t, way=uint64_t, entry=uint64_t, address=uint64_t, control=uint64_t, mark=uint64_t)
cdef uint64_t find(Arena arena, KeyTable table, StoredKey key) except? 1
@cython.locals(entry=uint64_t)
cdef uint64_t find_held(Arena arena, KeyTable table, StoredKey key) except? 1
@cython.locals(level=uint64_t, bucket=uint64_t, way=uint64_t, other=uint64_t)
cdef bint has_twin(Arena arena, KeyTable table, uint64_t entry, StoredKey key) except -1
@cython.locals(level=uint64_t, bucket=uint64_t, way=uint64_t, entry=uint64_t)
cdef uint64_t vacancy(Arena arena, KeyTable table, StoredKey key) except? 1
@cython.locals(level=uint64_t, bucket=uint64_t, way=uint64_t, other=uint64_t, address=uint64_t, control=uint64_t, is_alike=bint)
cdef bint claim(Arena arena, KeyTable table, uint64_t entry, StoredKey key) except -1
cdef uint64_t claimed_by(StoredKey key) noexcept
cdef bint is_rival(Arena arena, KeyTable table, uint64_t entry, StoredKey key) noexcept
@cython.locals(claimed=uint64_t, control=uint64_t)
cdef bint commit(Arena arena, uint64_t entry, StoredKey key, uint64_t pins, uint64_t word) noexcept
cdef void give_up(Arena arena, uint64_t entry) noexcept
cdef uint64_t with_one_more_pin(uint64_t control) noexcept
cdef uint64_t raise_flag(Arena arena, uint64_t entry, StoredKey key) noexcept
cdef void lower_flag(Arena arena, uint64_t entry) noexcept
cdef add_level(Arena arena, KeyTable table, uint64_t level)
cdef publish_block(Arena arena, uint64_t link, uint64_t size)
cdef uint64_t forgotten_at(Arena arena, KeyTable table, uint64_t hashed) except? 1
cdef bint may_have_lost_notice(Arena arena, KeyTable table, StoredKey key) except -1
cdef remember_notice(Arena arena, KeyTable table, uint64_t entry, uint64_t doubted)
