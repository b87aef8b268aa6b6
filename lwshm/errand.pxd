from libc.stdint cimport uint64_t

from . cimport attempts, layout, locking, machine, tasks, waiting
from .doorbell cimport Sleeper
from .holds cimport Hold, Holder
from .slots cimport Waiter
from .waiters cimport Waiters
from .word cimport Word

cdef object run(object coroutine)

cdef class Errand:
    cdef Word word
    cdef Waiters waiters
    cdef Holder holder
    cdef Hold hold
    cdef Waiter waiter
    cdef bint on_loop

    cdef deputise(self)
    cdef check_not_nested(self)
    cdef begin(self, uint64_t mode)
    cdef join(self, uint64_t stalls)
    cdef abandon(self)
    cdef finish(self)
