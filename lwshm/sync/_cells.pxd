@cython.final
cdef class Supply:
    cdef object era, user, unused, is_finalizing
    cdef dict homes
    cdef set kept
    cdef list spare
    cdef uint64_t generation

    @cython.locals(forks=int64_t)
    cdef Cell take(self)

@cython.final
cdef class Cell:
    cdef Supply supply
    cdef readonly object block
    cdef readonly Liveness liveness
    cdef readonly uint64_t address, index, offset
    cdef readonly Slots slots
    cdef object era
    cdef int64_t forks

    @cython.locals(forks=int64_t)
    cdef bint is_private(self) noexcept

@cython.locals(registry=Registry)
cdef show_process(object store)

cdef Supply supply
