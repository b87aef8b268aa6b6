cdef int64_t LONGEST_PATIENCE, WAKE_GAP

cdef uint64_t wants_of(Slots slots, uint64_t slot_id, uint64_t key) noexcept
cdef int64_t since_of(Slots slots, uint64_t slot_id) noexcept
cdef void stop_wanting(Waiter waiter) noexcept
cdef bint prepare_to_sleep(Word word, uint64_t mode) noexcept
@cython.locals(tail=uint64_t)
cdef bint flag(Word word, uint64_t value) noexcept
@cython.locals(slot_id=uint64_t, is_woken=bint, earliest=int64_t)
cdef bint has_successor(Slots slots, Word word) except -1
cdef wake_oldest(Slots slots, Word word, bint is_release)
@cython.locals(slot_id=uint64_t, oldest=uint64_t, earliest=int64_t, count=int64_t)
cdef uint64_t oldest_asleep(Slots slots, Word word) noexcept
@cython.locals(slot_id=uint64_t, is_reader=bint)
cdef void wake_readers(Slots slots, Word word) noexcept
