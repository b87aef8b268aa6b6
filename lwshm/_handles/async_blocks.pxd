@cython.final
cdef class Finished:
    pass

cdef Finished FINISHED

@cython.final
cdef class BlockEndLookUp:
    pass

@cython.final
cdef class BlockEnd(Block):
    cdef object owner, __weakref__
    cdef uint64_t entered
    cdef Handle only_lock
    cdef bint awaits_entry

    cdef finish(self, tuple arguments)

@cython.locals(end=BlockEnd)
cdef BlockEnd look_up_end(object owner)
@cython.locals(end=BlockEnd, block=Block)
cdef Block new_block(TaskHolder holder, object owner, Handle only_lock)
cdef TaskHolder running_holder(Handle lock)
cdef bint begin_at_once(Handle lock, TaskHolder holder, Block block) except -1

@cython.final
cdef class BlockEntry:
    cdef TaskHolder holder
    cdef Block block
    cdef list taken

    @cython.locals(lock=Handle)
    cdef roll_back(self)

cdef class AsyncAcquire(Operation):
    pass

cdef Handle as_handle(object word)
@cython.locals(lock=Handle)
cdef end_all(tuple locks, Block block, object kind)
@cython.locals(holder=TaskHolder)
cdef tuple locks_of(object owner, Block block)
cdef end_one(Handle lock, Block block, object kind)
cdef leave(Handle lock, TaskHolder holder, object kind)
cdef end_unheld(Handle lock, object kind)
cdef bint is_shared(ThreadHolder thread, uint64_t key, Block block, object kind) except -1
@cython.locals(running=TaskHolder, newest=Block)
cdef list leaving_by_hand(ThreadHolder thread, uint64_t key, bint is_closing)
cdef TaskHolder end_newest_by_hand(TaskHolder holder, uint64_t key)
cdef bint is_done(Holder holder) except -1
@cython.locals(holder=TaskHolder)
cdef list holders_by_hand(ThreadHolder thread, uint64_t key)
