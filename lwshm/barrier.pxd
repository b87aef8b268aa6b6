cimport cython
from libc.stdint cimport int64_t, uint64_t

from . cimport errand, handle, layout, locking, machine, rounds, steps, turns, waiting
from .census cimport Census
from .errand cimport Errand
from .handle cimport Handle, Source

cdef int ABORT, RESET, GIVE_UP, GIVE_UP_IF_FILLING, OPEN

@cython.final
cdef class Barrier(Handle):
    cdef readonly uint64_t parties

@cython.locals(barrier=Barrier)
cpdef Barrier barrier_at(Source source, uint64_t parties)
cdef change(Barrier barrier, int how)
cdef uint64_t after(uint64_t state, int how, uint64_t parties) noexcept

cdef class Attendance(Errand):
    cdef Barrier barrier
    cdef int64_t deadline
    cdef object action

    cdef uint64_t load(self) except 0
    cdef report_present(self)
    cdef bint is_undecided(self) except -1
