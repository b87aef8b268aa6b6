cimport cython
from libc.stdint cimport uint64_t

from . cimport layout, machine
from .arena cimport Arena

@cython.final
cdef class Liveness:
    cdef Arena arena
    cdef int probe
    cdef uint64_t process, pid_field
    cdef object presence

    cpdef uint64_t own_process(self) except 0
    cdef appear(self)
    cpdef bint is_alive(self, uint64_t process) except -1
