cdef int64_t LONG_WAIT, MISHAP, LOOK_LIFE

cdef void begin_wait(Slots slots, Waiter waiter) noexcept
@cython.locals(waited=int64_t)
cdef watch_wait(Slots slots, Word word, Waiter waiter, int64_t now)
cdef int64_t next_watch(Waiter waiter, int64_t wanted) noexcept
@cython.locals(waited=int64_t, history=History, group=uint64_t)
cdef int64_t end_wait(Slots slots, Word word, Waiter waiter) except -1
@cython.locals(name=uint64_t, history=History, member=uint64_t, row=uint64_t)
cdef add_to_member(Slots slots, Word word, uint64_t group, int64_t waited)
cdef note_timeout(Slots slots, Word word, int64_t waited)
cdef note_deadlock(Slots slots, Word word, Waiter waiter, list pids)
@cython.locals(pid_field=uint64_t, process=uint64_t, dead=list)
cdef note_recount(Slots slots, Word word, Census census, uint64_t before, uint64_t after)
@cython.locals(slot_id=uint64_t, ticket=object, pids=list)
cdef note_rollback(Slots slots, Word word, uint64_t transaction, uint64_t process)
@cython.locals(row=uint64_t)
cdef count(Slots slots, Word word, uint64_t field)
cdef uint64_t log(Slots slots, uint64_t kind, Word word, list pids, uint64_t waited, uint64_t death) except? 0
@cython.locals(now=int64_t, state=uint64_t, is_recent=bint, named=uint64_t, is_named=bint, slot_id=uint64_t, process=uint64_t, entry=QueueEntry)
cdef list blockers(Slots slots, Word word)
@cython.locals(named=uint64_t, dead=list)
cdef list dead_holders(Slots slots, Word word, Census census, uint64_t before, uint64_t after)
cdef tuple death_in(Slots slots, uint64_t slot_id)
cdef uint64_t pid_in(Slots slots, uint64_t slot_id) noexcept
cdef bint is_holder(Slots slots, uint64_t slot_id, uint64_t key) except -1
