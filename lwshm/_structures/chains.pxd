cdef class Chains(Structure):
    cdef uint64_t buckets, cursor

    cdef unlink_strays(self, LockSet lockset, uint64_t home)
    cdef bytes checked_key(self, object key)
    cdef bytes checked_value(self, object value)
    @cython.locals(digest=uint64_t, byte=cython.uchar)
    cdef uint64_t bucket_for(self, bytes key) except? 0xFFFFFFFF
    cdef uint64_t head_of(self, uint64_t bucket) noexcept
    cdef uint64_t link_in(self, uint64_t node) noexcept
    cdef uint64_t follow(self, uint64_t link) except? 0xFFFFFFFF
    cdef bytes key_of(self, uint64_t node)
    cdef bytes value_of(self, uint64_t node)
    @cython.locals(side=uint64_t)
    cdef set_value(self, uint64_t node, bytes value)
    cdef uint64_t next_in_use(self, uint64_t bucket) except? 0xFFFFFFFF
    @cython.locals(length=uint64_t)
    cdef uint64_t find(self, uint64_t bucket, bytes key) except? 0xFFFFFFFF
    cdef list entries(self, uint64_t bucket)
    @cython.locals(node=uint64_t)
    cdef uint64_t reserve(self, LockSet lockset, uint64_t bucket, bytes key) except 0
    cdef fill(self, uint64_t bucket, uint64_t node, bytes key, bytes value)
    cdef bytes cut_out(self, LockSet lockset, uint64_t bucket, uint64_t node)

cdef object get(LockSet lockset, object key, object unused)
cdef object contains(LockSet lockset, object key, object unused)
cdef uint64_t look_up(Chains chains, LockSet lockset, bytes key) except? 0xFFFFFFFF
cdef object put(LockSet lockset, object key, object value)
cdef object put_if_absent(LockSet lockset, object key, object value)
cdef object modify(LockSet lockset, object key, object function)
cdef object pop(LockSet lockset, object key, object unused)
@cython.locals(bucket=uint64_t, whole_pass=bint)
cdef object pop_any(LockSet lockset, object unused, object also_unused)
cdef object copy_keys(LockSet lockset, object bucket, object unused)
cdef object copy_items(LockSet lockset, object bucket, object unused)
cdef Chains chains_of(LockSet lockset)
