cimport cython
from libc.stdint cimport uint64_t

from . cimport layout
from .holds cimport Hold, Holder
from .waiters cimport Waiters

cdef object running_task()
cdef object cancellation()
@cython.locals(holder=Holder)
cdef Holder current(Waiters waiters)

@cython.final
cdef class Ending:
    cdef Waiters waiters
    cdef Holder holder

cdef dismiss_if_idle(Waiters waiters, Holder holder)
cdef dismiss_stranded(Waiters waiters, Holder thread)
@cython.locals(holder=Holder)
cdef Holder acting(Holder thread, uint64_t key)
@cython.locals(holder=Holder, permits=uint64_t)
cdef bint is_in_the_way(Holder thread, uint64_t key, uint64_t state) except -1
cdef begin_block(Holder holder, uint64_t key)
@cython.locals(thread=Holder, own=Holder, holder=Holder)
cdef Holder end_block(Waiters waiters, uint64_t key, bint closing)
cdef forget_last_block(Holder holder, uint64_t key)
cdef bint forget_block(Holder holder, uint64_t key, object frame) except -1
