@cython.locals(arena=Arena, began=int64_t, level=uint64_t, bucket=uint64_t, way=uint64_t, has_room=bint, has_notice=bint, is_crossed=bint)
cdef make_room(Holder holder, KeyTable table, StoredKey key)
cdef bint is_doubted(uint64_t control) noexcept
cdef bint is_unclaimed_notice(uint64_t control) noexcept
@cython.locals(chance=int64_t)
cdef stand_back(Holder holder, KeyTable table, int64_t sweep_time)
@cython.locals(slots=Slots, doubt=uint64_t, in_use=set)
cdef set sweep(Holder holder, KeyTable table, list entries)
@cython.locals(control=uint64_t)
cdef doubt_entry(Arena arena, uint64_t entry, uint64_t doubt, dict before)
@cython.locals(pins=uint64_t)
cdef end_doubt(Arena arena, uint64_t entry, uint64_t doubt, bint was_pinned)
@cython.locals(slot_id=uint64_t, found=set, own=list, is_alive=bint, census=Census)
cdef set tagged(Slots slots, dict entries, dict dead)
@cython.locals(state=uint64_t, settled=uint64_t, word=uint64_t)
cdef bint settle(Slots slots, KeyTable table, uint64_t entry, uint64_t doubted) except -1
@cython.locals(before=uint64_t, after=uint64_t, lock=Handle)
cdef clear(Slots slots, KeyTable table, uint64_t entry, uint64_t doubted, Census census)
@cython.locals(record=uint64_t, header=uint64_t)
cdef Handle named_lock(Arena arena, KeyTable table, uint64_t entry)
@cython.locals(arena=Arena, level=uint64_t, way=uint64_t, control=uint64_t, count=int64_t, is_being_settled=bint)
cdef int64_t count_notices(Holder holder, KeyTable table, uint64_t levels) except -1
@cython.locals(arena=Arena, doubt=uint64_t, entry=uint64_t, control=uint64_t, doubted=uint64_t)
cdef bint forget_a_notice(Holder holder, KeyTable table, list entries) except -1
