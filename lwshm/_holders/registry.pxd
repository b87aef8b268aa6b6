@cython.final
cdef class Registry:
    cdef readonly Slots slots
    cdef readonly ThreadHolder nobody
    cdef object exit_hooks, watcher, clean_ups
    cdef dict threads, detached, orphans, watched, released_early, allocated
    cdef Inheritance inherited
    cdef bint is_closed
    cdef uint64_t number, generation

    cdef ThreadHolder current(self)
    @cython.locals(thread=ThreadHolder)
    cpdef ThreadHolder known(self)
    @cython.locals(thread=ThreadHolder)
    cdef list all_holders(self)
    cdef ThreadHolder register(self)
    cdef unregister(self, Holder holder)
    @cython.locals(hold=Hold)
    cdef free_slot(self, Holder holder)
    cdef watch_for_exit(self, ThreadHolder thread)
    @cython.locals(thread=ThreadHolder)
    cpdef reap(self)
    cpdef finish_reaping(self)
    @cython.locals(holder=Holder)
    cdef on_thread_exit(self, ThreadHolder thread)
    @cython.locals(orphan=OrphanHolder)
    cdef end_or_leave_to_orphan(self, Principal ended)
    @cython.locals(holder=Holder, is_ours=bint)
    cdef reap_stranded(self, ThreadHolder thread)
    @cython.locals(thread=ThreadHolder, holder=Holder, hold=Hold)
    cpdef bint any_hold_in(self, object scope) except -1
    cdef uint64_t allocate(self) except 0
    cdef bint deallocate(self, uint64_t slot_id) except -1
    cpdef check_fork(self)
    @cython.locals(thread=ThreadHolder, holder=Holder, name=uint64_t)
    cdef reset_after_fork(self)

@cython.final
cdef class ThreadExitHook:
    cdef Registry registry
    cdef ThreadHolder holder
    cdef object is_finalizing
