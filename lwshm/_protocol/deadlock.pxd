cdef int64_t READING_LIFE

@cython.final
cdef class Wait:
    cdef readonly QueueEntry entry
    cdef readonly uint64_t pid_field
    cdef uint64_t holder_id, stalls
    cdef Py_ssize_t position
    cdef list edges

@cython.final
cdef class Edge:
    cdef readonly Wait source, target
    cdef readonly bint queued
    cdef bint breakable
    cdef readonly str blocker

@cython.final
cdef class Graph:
    cdef dict waits, queues, holds, of_thread, of_task, idle
    cdef Wait own
    cdef set enclosing

    @cython.locals(slot_id=uint64_t, entry=QueueEntry)
    cdef read_waits(self, Slots slots)
    @cython.locals(wait=Wait)
    cdef add(self, Slots slots, QueueEntry entry)
    @cython.locals(slot_id=uint64_t)
    cdef read_holds(self, Slots slots)
    @cython.locals(thread=ThreadHolder, hold=Hold)
    cdef add_own(self, Holder holder, Waiter waiter)
    @cython.locals(other=Wait)
    cdef list edges_from(self, Wait wait)
    cdef bint is_ending(self, Wait wait) except -1
    @cython.locals(shares=bint)
    cdef link_to_holders(self, Wait wait)
    @cython.locals(queue=list, first=Wait, other=Wait, position=Py_ssize_t, biased=bint, due=bint)
    cdef list goes_first(self, Wait wait)
    @cython.locals(edge=Edge)
    cdef link(self, Wait wait, uint64_t holder_id, uint64_t owner, Wait ahead)
    @cython.locals(edge=Edge)
    cdef list cycle_through(self, Wait start)
    @cython.locals(edge=Edge)
    cpdef bint confirms(self, list cycle) except -1
    @cython.locals(wait=Wait, same=bint)
    cdef Wait same_as(self, Wait earlier)
    cdef bint has_edge(self, Wait source, Wait target) except -1

cdef uint64_t mode_of(Wait wait) noexcept
cdef list path_to(Edge last, dict reached_by)
@cython.locals(graph=Graph)
cpdef list cycles(Slots slots)

@cython.locals(real=bint, edge=Edge)
cdef bint search(Word word, Holder holder, Hold hold, Waiter waiter) except -1
@cython.locals(graph=Graph)
cdef Graph own_graph(Holder holder, Waiter waiter, dict idle)
cdef dict idle_threads(Holder holder)
@cython.locals(slot_id=uint64_t)
cdef set lately_wanted(Slots slots)
@cython.locals(slot_id=uint64_t, own=Hold)
cdef bint may_block_others(Holder holder, Hold hold, Waiter waiter) except -1
cdef str who(uint64_t pid_field, uint64_t owner)
cdef Holder thread_of(Holder holder)
@cython.locals(edge=Edge)
cdef list others_in(list cycle)
