@cython.final
cdef class Liveness:
    cdef Arena arena
    cdef int probe
    cdef uint64_t process, generation, pid_field
    cdef int64_t clock_offset
    cdef object presence
    cdef dict appearances

    cdef uint64_t number(self) noexcept
    cpdef uint64_t own_process(self) except 0
    cdef appear(self)
    cdef int64_t host_time(self) noexcept nogil
    cpdef bint is_alive(self, uint64_t process) except -1
