@cython.final
cdef class Registry:
    cdef readonly Slots slots
    cdef readonly Holder nobody
    cdef Holder recent
    cdef object exit_hooks, watcher, clean_ups
    cdef dict holders, detached, orphans, watched, inherited, released_early, allocated
    cdef set inherited_frames
    cdef uint64_t generation

    cdef Holder current(self)
    @cython.locals(holder=Holder)
    cpdef Holder known(self)
    @cython.locals(thread=Holder)
    cdef list all_holders(self)
    cdef Holder new_holder(self)
    cdef Holder register(self)
    cdef Holder register_deputy(self, Holder principal)
    cdef watch_for_exit(self, Holder holder)
    @cython.locals(holder=Holder)
    cpdef reap(self)
    cpdef finish_reaping(self)
    @cython.locals(holder=Holder)
    cdef on_thread_exit(self, Holder thread)
    @cython.locals(hold=Hold)
    cdef keep_only_permits(self, Holder holder)
    cdef unregister(self, Holder holder)
    @cython.locals(hold=Hold)
    cdef free_slot(self, Holder holder)
    cdef unregister_dependants(self, Holder thread)
    @cython.locals(holder=Holder, is_ours=bint)
    cdef reap_stranded(self, Holder thread)
    cdef uint64_t allocate(self) except 0
    cdef bint deallocate(self, uint64_t slot_id) except -1
    @cython.locals(thread=Holder, holder=Holder, hold=Hold)
    cpdef bint any_hold_in(self, object scope) except -1
    cpdef check_fork(self)
    @cython.locals(holder=Holder)
    cdef reset_after_fork(self)
    @cython.locals(hold=Hold)
    cdef inherit(self, Holder forker)
    cdef bint is_in_inherited_block(self) except -1
    cdef bint leave_inherited(self, uint64_t key) except -1

@cython.locals(hold=Hold)
cdef bint has_permits(Holder holder) except -1
@cython.locals(is_permit=bint)
cdef bint is_unshelved_permit(Hold hold) noexcept
cdef forfeit(Holder holder, Hold hold)

@cython.final
cdef class ThreadExitHook:
    cdef Registry registry
    cdef Holder holder
    cdef object is_finalizing
