cimport cython
from libc.stdint cimport uint64_t

from . cimport handle, layout, locking, ownership, recovery, turns
from .handle cimport Handle, Source
from .holds cimport Hold, Holder
from .ownership cimport Holdable
from .scope cimport Scope
from .waiters cimport Waiters

@cython.final
cdef class Semaphore(Holdable):
    pass

@cython.locals(semaphore=Semaphore)
cpdef Semaphore semaphore_at(Source source)
cdef add(Semaphore semaphore, uint64_t count)
