cimport cython
from libc.stdint cimport uint64_t

from . cimport handle, layout, locking, ownership, recovery, steps, turns, waiting
from .handle cimport Handle, Source
from .holds cimport Hold, Holder
from .scope cimport Scope
from .waiters cimport Waiters

@cython.final
cdef class Semaphore(Handle):
    pass

@cython.locals(semaphore=Semaphore)
cpdef Semaphore semaphore_at(Source source)
cdef add(Semaphore semaphore, uint64_t count)
