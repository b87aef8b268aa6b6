@cython.locals(pick=QueueEntry, entry=QueueEntry)
cdef list prepare(Word word, Holder holder)
@cython.locals(entry=QueueEntry)
cdef list candidates(Slots slots, Word word)
cdef bint is_in_play(Slots slots, Word word, QueueEntry entry) except -1
@cython.locals(pick=QueueEntry)
cdef QueueEntry live_pick(Slots slots, list entries, bint newest)
@cython.locals(entry=QueueEntry, best=QueueEntry, highest=uint64_t)
cdef QueueEntry most_urgent(Slots slots, list entries)
@cython.locals(oldest=QueueEntry)
cdef conclude(Word word, Holder holder, list entries)
cdef bint is_held_back(Slots slots, QueueEntry entry) noexcept
cdef QueueEntry ask(Word word, Slots slots, list entries)
