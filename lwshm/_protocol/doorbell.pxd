cdef int64_t LINGER, SLICE_PER_SLEEPER

@cython.final
cdef class Doorbell:
    cdef Registry registry
    cdef ThreadHolder thread
    cdef Waiter waiter
    cdef dict rows
    cdef set called, polled
    cdef bint stopped, has_helper, is_served
    cdef object presence

    cdef call_loops(self)
    @cython.locals(sleeper=Sleeper, now=int64_t)
    cpdef answer(self, object loop)
    cdef have_polled(self, object loop)
    cdef free_slot_unless_served(self)
    cdef free_slot(self)

@cython.final
cdef class Sleeper:
    cdef Holder holder
    cdef Waiter waiter
    cdef uint64_t address
    cdef Doorbell doorbell
    cdef dict row
    cdef object loop, row_name, woken
    cdef int64_t until
    cdef double until_on_loop

    @cython.locals(doorbell=Doorbell)
    cdef listen(self, Registry registry)
    cdef leave(self)
    cdef leave_row(self)
    cdef Sleeper first_in_row(self)
    cdef int64_t next_look(self, int64_t until) except? -1
    cdef bint has_overslept(self, int64_t now) except -1
    @cython.locals(rung=uint64_t)
    cdef bint was_rung(self) except -1
