cdef int64_t FRONT_SLICE, MOST_SKIPS
cdef int NOT_DUE, DUE, UNDECIDED

@cython.locals(verdict=int)
cdef bint is_turn(Slots slots, Word word, uint64_t value, uint64_t waiter_id, uint64_t mode) except -1
@cython.locals(entry=QueueEntry, verdict=int)
cdef int turn_among(Slots slots, Word word, uint64_t value, list entries, uint64_t waiter_id, uint64_t mode) except -1
cdef uint64_t state_after(Word word, uint64_t state, QueueEntry entry) noexcept
cdef inline after_release(Slots slots, Word word, Waiter waiter)
@cython.locals(whole=bint)
cdef wake_next(Slots slots, Word word, Waiter waiter)
cdef wake_parked(Slots slots, Word word)
cdef after_dequeue(Slots slots, Word word, Waiter waiter, bint has_entered)
@cython.locals(entry=QueueEntry, is_first=bint)
cdef bint wake_head(Slots slots, Word word, uint64_t value, bint has_entered) except -1
@cython.locals(until=int64_t, entry=QueueEntry, newest=uint64_t)
cdef bint has_watcher(Slots slots, Word word, uint64_t value) except -1
@cython.locals(first=QueueEntry, entries=list)
cdef bint can_be_skipped(Slots slots, Word word) except -1
@cython.locals(entry=QueueEntry)
cdef wake_all(Slots slots, Word word)
@cython.locals(entry=QueueEntry, all_alive=bint, first=bint)
cdef bint wake_due(Slots slots, Word word, uint64_t value, list entries) except -1
@cython.locals(entry=QueueEntry, upgrading=bint)
cdef wake_out_of_turn(Slots slots, Word word, uint64_t value, list entries)
cdef bint is_open_out_of_turn(Word word, uint64_t value, uint64_t mode) noexcept
@cython.locals(entry=QueueEntry, upgrades=bint)
cdef bint is_upgrade_ahead(Slots slots, Word word, uint64_t waiter_id) except -1
@cython.locals(since=int64_t)
cdef bint may_oversleep(Slots slots, QueueEntry entry) noexcept
@cython.locals(entry=QueueEntry)
cdef notify(Slots slots, Word word, int64_t count)
@cython.locals(until=uint64_t)
cdef start_watch(Slots slots, Word word, Waiter waiter)
@cython.locals(entry=QueueEntry, field=uint64_t, watch=uint64_t, tail=uint64_t)
cdef end_watch(Slots slots, Word word, Waiter waiter)
