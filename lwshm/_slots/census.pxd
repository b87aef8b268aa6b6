@cython.final
cdef class Census:
    cdef uint64_t writer, readers, last_reader
    cdef list stepping, dead, dead_holders

    @cython.locals(most=uint64_t)
    cdef uint64_t sharers(self, uint64_t counted) except? 0
    cdef add_dead(self, uint64_t slot_id, uint64_t address, uint64_t tag)
    cdef strike_dead(self)
    @cython.locals(slot_id=uint64_t)
    cdef count_all(self, Slots slots, uint64_t key)
    cdef count(self, Slots slots, uint64_t key, uint64_t slot_id)

cdef uint64_t MANY_TAGS, UNKNOWN

@cython.locals(is_mending=bint)
cdef list tags_for(Slots slots, uint64_t key, uint64_t slot_id, uint64_t owner)
cdef uint64_t known_tag(Slots slots, uint64_t key, uint64_t slot_id, uint64_t owner) except? 0
cdef dict index_of_tags(Slots slots, uint64_t slot_id)
cdef bint is_indexed(Slots slots, uint64_t slot_id, uint64_t owner) except -1
