cimport cython
from libc.stdint cimport uint64_t

from . cimport handle, layout, locking, ownership, recovery, steps, turns, waiting
from .handle cimport Source
from .holdable cimport Holdable

cdef class Lock(Holdable):
    pass

@cython.final
cdef class RWLock:
    cdef readonly Lock reader, writer
    cdef object __weakref__

@cython.locals(lock=Lock)
cpdef Lock lock_at(Source source, uint64_t position, uint64_t mode)
@cython.locals(rwlock=RWLock)
cpdef RWLock rwlock_at(Source source, uint64_t position)
