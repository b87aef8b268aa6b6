cdef int64_t UNKNOWN_DEPTH

@cython.final
cdef class Stretch:
    cdef Handle first_lock
    cdef int64_t shift, end

@cython.final
cdef class View:
    cdef Span span
    cdef list stretches
    cdef Journals journals
    cdef Scope scope
    cdef uint64_t table, last_count

    @cython.locals(stretch=Stretch, at=int64_t, position=int64_t)
    cdef prefetch(self, Indices indices)

@cython.locals(thread=ThreadHolder)
cdef Holder running_holder(View view)

cdef class RecordLocks(Batch):
    cdef View view
    cdef Py_ssize_t stretches_begun
    cdef dict noticed
    cdef bint has_timeout
    cdef int64_t outer_depth, first_entry
    cdef RecordLocks earlier

    @cython.final
    @cython.locals(lock=Handle, deadline=int64_t)
    cdef take(self, int64_t timeout)
    @cython.final
    @cython.locals(lock=Handle, at=int64_t)
    cdef list take_those_free(self)
    @cython.final
    @cython.locals(at=int64_t, stretch=Stretch)
    cdef take_over(self)
    @cython.final
    @cython.locals(lock=Handle)
    cdef Handle next_wait(self)
    @cython.final
    @cython.locals(lock=Handle)
    cdef Handle next_in_any_stretch(self)
    @cython.final
    cdef Hold enlist(self, Handle lock)
    @cython.final
    @cython.locals(stretch=Stretch, end=int64_t)
    cdef aim_at_next_stretch(self)
    @cython.locals(lock=Handle)
    cdef Handle lock_at(self, Handle first_lock, int64_t offset)
    @cython.final
    cdef after_wait(self, Handle lock)
    @cython.final
    @cython.locals(at=int64_t, span=Span)
    cdef save_in(self, Journal journal, int64_t first_entry)
    @cython.final
    @cython.locals(at=int64_t)
    cdef restore_from(self, Journal journal)
    @cython.final
    cdef release(self)
    @cython.final
    cdef release_regardless(self)
    @cython.final
    @cython.locals(lock=Handle)
    cdef release_last(self)

@cython.locals(locks=RecordLocks)
cdef RecordLocks record_locks(View view, Holder holder, uint64_t mode, Indices indices)
cdef object held_already(Handle lock, Holder holder, uint64_t mode)
