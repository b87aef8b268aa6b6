cimport cython
from libc.stdint cimport uint64_t

from . cimport layout, machine
from .holds cimport Holder
from .waiters cimport Waiters

cdef object running_task()
cdef object cancellation()
cdef object awaiting_task()
cdef share_app_data(Holder thread, Holder holder)
@cython.locals(holder=Holder)
cdef Holder current(Waiters waiters)
@cython.locals(holder=Holder)
cdef Holder enrol(Waiters waiters, Holder thread, object task)

@cython.final
cdef class Ending:
    cdef Waiters waiters
    cdef Holder holder

cdef dismiss_if_idle(Waiters waiters, Holder holder)
@cython.locals(holder=Holder)
cdef Holder acting(Holder thread, uint64_t key)
@cython.locals(holder=Holder, permits=uint64_t)
cdef bint is_in_the_way(Holder thread, uint64_t key, uint64_t state) except -1
cdef tuple calling_frames()
cdef begin_block(Holder holder, uint64_t key)
@cython.locals(thread=Holder, own=Holder, holder=Holder)
cdef Holder end_block(Waiters waiters, uint64_t key, bint closing)
cdef forget_last_block(Holder holder, uint64_t key)
cdef bint forget_block(Holder holder, uint64_t key, object frame, bint wrapped) except -1
cdef forget_at(Holder holder, uint64_t key, Py_ssize_t position)
