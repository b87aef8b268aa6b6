@cython.final
cdef class LocalState:
    cdef readonly Board board
    cdef readonly bint has_tasks
    cdef public bint needs_janitor, has_copied_much
    cdef public uint64_t watched_in, losses_reported
    cdef readonly dict per_process
    cdef uint64_t generation
    cdef list ends, idle_senders, idle_receivers, idle_joiners, receivers
    cdef object __weakref__

    cdef start_afresh(self)
    cpdef list own_receivers(self)
