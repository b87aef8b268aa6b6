@cython.final
cdef class KernelCall:
    cdef bint is_numba, is_in_main_thread, has_failed_loop, is_closed
    cdef list openings
    cdef uint64_t thread, interrupts
    cdef dict latest
    cdef object escaped

    cdef bint is_doomed(self) noexcept
    cdef note(self, object error, bint is_pythons_thread)
    cdef escape(self, object error)
    cdef note_failed_iteration(self)
    cdef note_end_of_loop(self, object raised)
    @cython.locals(is_pythons=bint)
    cdef object check_for_waits(self)
    cdef object error_to_report(self, object raised)

cdef object not_open()
cdef bint is_vague(object error) except -1
cdef bint raises_on_interrupt() except -1
