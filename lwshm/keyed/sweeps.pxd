@cython.locals(arena=Arena, doubt=uint64_t, level=uint64_t, bucket=uint64_t, way=uint64_t, has_room=bint)
cdef make_room(Holder holder, KeyTable table, StoredKey key)
cdef give_way(Slots slots, dict entries)
@cython.locals(is_doubted=bint, control=uint64_t)
cdef bint is_left_to_rival(Arena arena, dict entries) except -1
@cython.locals(control=uint64_t)
cdef doubt_entry(Arena arena, uint64_t entry, uint64_t doubt, dict before)
@cython.locals(pins=uint64_t)
cdef end_doubt(Arena arena, uint64_t entry, uint64_t doubt, bint was_pinned)
@cython.locals(slots=Slots, doubt=uint64_t, has_room=bint, unclaimed=uint64_t, notice=uint64_t)
cdef bint sweep(Holder holder, KeyTable table, dict before, bint may_forget) except -1
@cython.locals(state=uint64_t, census=Census, settled=uint64_t)
cdef uint64_t settle(Slots slots, KeyTable table, uint64_t entry, uint64_t doubted) except? 0
@cython.locals(word_key=uint64_t, acting=Holder)
cdef bint is_being_left(KeyTable table, uint64_t entry) except -1
@cython.locals(slot_id=uint64_t, found=set)
cdef set tagged(Slots slots, dict entries)
