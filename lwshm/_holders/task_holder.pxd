cdef class Block:
    cdef TaskHolder holder

cdef class TaskHolder(Holder):
    cdef ThreadHolder loop_thread
    cdef TaskState state
    cdef dict blocks
    cdef uint64_t detached_waits
    cdef bint can_serve_again

    @cython.final
    cdef serve(self, object task)
    cdef bint is_using(self, uint64_t key, uint64_t identity) except -1
    cdef bint stalls_others(self, Waiter waiter) except -1
    cdef run_repair(self, object repair, object lock)
    cdef unregister_if_idle(self)
    cdef withdraw(self)
    @cython.locals(hold=Hold, held=set)
    cdef lose_blocks(self)
    cdef retire(self)
    @cython.locals(blocks=list)
    cdef begin_block(self, object key, Block block)
    cdef bint is_in_block(self, object key, Block block) except -1
    @cython.locals(blocks=list)
    cdef bint end_block(self, object key, Block block) except -1
    cdef Block newest_block(self, object key)
    cdef list blocks_by_hand(self, object key)

cpdef bint is_by_hand(Block block) except -1
cdef bint count_down(dict counts, object key) except -1
cdef TaskHolder known(ThreadHolder thread, object task)
@cython.locals(holder=TaskHolder)
cdef TaskHolder for_fast_path(ThreadHolder thread, object task)
cdef TaskHolder of_task(ThreadHolder thread, object task)
@cython.locals(holder=Holder, permits=uint64_t)
cdef bint is_in_the_way(ThreadHolder thread, uint64_t key, uint64_t state) except -1

@cython.final
cdef class TaskState:
    cdef uint64_t name
    cdef object watch, next_block
    cdef list holders

    cdef remove(self, Holder holder)

cdef dict _states
cdef TaskState _latest

@cython.locals(state=TaskState)
cdef TaskState state_of(object task)
@cython.locals(holder=Holder)
cdef unregister_all(list holders)
