cdef class StoredKey:
    cdef object given
    cdef uint64_t header, hashed
    cdef bytes data

@cython.locals(form=uint64_t, text=str, data=bytes)
cdef store(StoredKey key, object given, uint64_t seed)
@cython.locals(hashed=uint64_t, byte=cython.uchar)
cdef uint64_t hash_of(uint64_t form, bytes data, uint64_t seed) except? 0
@cython.locals(key=StoredKey)
cpdef object spelled(object given)
cdef void store_like(StoredKey key, StoredKey model) noexcept
cdef object plain(object given)
cdef uint64_t alias_of(StoredKey key) noexcept
