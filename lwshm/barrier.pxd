cdef int ABORT, RESET, GIVE_UP, GIVE_UP_IF_FILLING, OPEN

@cython.final
cdef class Barrier(Handle):
    cdef readonly uint64_t parties
    """How many must wait before any passes."""

@cython.locals(barrier=Barrier)
cpdef Barrier make_barrier(object location, uint64_t parties)
cdef change(Barrier barrier, int how)
cdef uint64_t after(uint64_t state, int how, uint64_t parties) noexcept

cdef class BarrierWait(Operation):
    cdef Barrier barrier
    cdef int64_t deadline
    cdef object action

    cdef uint64_t load(self) except 0
    cdef report_present(self)
    cdef bint is_undecided(self) except -1
