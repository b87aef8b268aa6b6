from libc.stdint cimport int64_t, uint64_t

from . cimport handle, layout, locking, machine, ownership, recovery, turns, waiting
from .handle cimport Handle
from .holds cimport Hold, Holder
from .liveness cimport Liveness
from .scope cimport Scope
from .slots cimport Slots
from .waiters cimport Waiters

cdef class ProcessLock(Handle):
    cdef Waiters threads
    cdef Liveness liveness

cdef uint64_t own_word(ProcessLock lock) noexcept
cdef bint take(ProcessLock lock, int64_t timeout) except -1
cdef give(ProcessLock lock)
