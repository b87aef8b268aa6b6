cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport layout, locking, recovery, steps, waiting, waitq
from .holds cimport Hold, Holder
from .scope cimport Scope
from .word cimport Algorithm, Family, Word

@cython.final
cdef class Source(Family):
    cdef readonly object origin
    cdef uint64_t address, key, stride

    @cython.locals(lock=Lock)
    cpdef Lock lock(self, uint64_t position, uint64_t mode)
    @cython.locals(rwlock=RWLock)
    cpdef RWLock rwlock(self, uint64_t position)

@cython.final
cdef class Lock(Word):
    cdef uint64_t mode
    cdef object __weakref__

@cython.final
cdef class RWLock:
    cdef readonly Lock reader, writer
    cdef object __weakref__

@cython.final
cdef class Holding:
    cdef list locks
    cdef int64_t timeout

cdef bint take(Lock lock, int64_t timeout) except -1
cdef bint take_again(Lock lock, Hold hold, int64_t timeout) except -1
cdef tell(Lock lock, Holder holder, Hold hold)
cdef give(Lock lock, Holder holder, Hold hold, bint failed)
cdef end_block(Lock lock, bint failed)
cdef end_blocks(list locks, bint failed)
cdef Source source_of(Lock lock)
cdef object standing_of(Lock lock)
cdef object side_of(Lock lock)
