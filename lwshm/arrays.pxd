cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport handle, layout, machine, primitives
from .handle cimport Handle, Source
from .holdable cimport Holding
from .primitives cimport Lock, RWLock
from .word cimport Algorithm

cdef class LockArray:
    cdef Source _source
    cdef int64_t _count
    cdef Lock _latest

    @cython.locals(position=int64_t, number=object)
    cdef int64_t _position(self, object index) except -1
    cdef Holding _hold(self, tuple indices, uint64_t mode, object timeout)

@cython.final
cdef class MutexArray(LockArray):
    pass

@cython.final
cdef class RWLockArray(LockArray):
    pass
