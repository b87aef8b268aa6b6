@cython.final
cdef class QueueEntry:
    cdef readonly uint64_t id, owner, place, wants

cdef Py_ssize_t SHORT, HEAD

cdef list read_queue(Slots slots, uint64_t key, uint64_t tail)
@cython.locals(later=QueueEntry, slot_id=uint64_t)
cdef list walk(Slots slots, uint64_t key, uint64_t tail)
cdef bint is_long(Slots slots, uint64_t tail) noexcept
@cython.locals(last=QueueEntry)
cdef list head(Slots slots, Word word, uint64_t tail)
@cython.locals(entry=QueueEntry)
cdef QueueEntry find_front(Slots slots, Word word)
cdef QueueEntry behind(Slots slots, Word word, uint64_t slot_id)
@cython.locals(entry=QueueEntry, is_linked=bint)
cdef QueueEntry entry_at(Slots slots, Word word, uint64_t slot_id, uint64_t next_id)
@cython.locals(slot_id=uint64_t)
cpdef list scan(Slots slots, uint64_t key)
@cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t)
cpdef insert_in_order(list queue, QueueEntry entry)
@cython.locals(entry=QueueEntry)
cdef list chosen_first(list queue)
cdef bint is_waiting(QueueEntry entry) noexcept
cdef bint is_ahead(QueueEntry entry, uint64_t ticket) noexcept
@cython.locals(entry=QueueEntry)
cpdef QueueEntry read_entry(Slots slots, uint64_t slot_id)

@cython.locals(tail=uint64_t)
cdef void enqueue(Slots slots, Word word, Waiter waiter, uint64_t wants) noexcept
cdef void note_behind(Slots slots, uint64_t slot_id, uint64_t follower) noexcept
@cython.locals(follower=QueueEntry, entries=list)
cdef dequeue(Slots slots, Word word, Waiter waiter)
@cython.locals(entry=QueueEntry)
cdef bint unlink(Slots slots, Word word, list entries, uint64_t leaver, uint64_t next_id) except -1
cdef bint set_link(Slots slots, QueueEntry entry, uint64_t next_id) noexcept
cdef bint set_phase(Slots slots, QueueEntry entry, uint64_t old, uint64_t new) noexcept
cdef bint stand_aside(Waiter waiter) noexcept
cdef void stand_again(Waiter waiter) noexcept
@cython.locals(entry=QueueEntry, tail=uint64_t)
cdef relink(Slots slots, Word word)
cdef bint is_chosen(Slots slots, uint64_t slot_id) noexcept
