cdef class RecordBlock:
    cdef View _view
    cdef Indices _indices
    cdef int64_t _timeout
    cdef Holder _holder

    @cython.final
    cdef _check_not_open(self)
    @cython.locals(holder=Holder, is_inherited=bint, is_misplaced=bint)
    cdef _end(self, bint failed)
    cdef _exit(self, object kind)
    @cython.final
    @cython.locals(holder=Holder)
    cdef _finish(self, bint failed)
    cdef _leave(self, bint failed)
    cdef _forget(self)

cdef class Reading(RecordBlock):
    cdef RecordLocks _locks

    @cython.final
    @cython.locals(holder=Holder)
    cdef RecordLocks _begin(self)
    cdef _leave(self, bint failed)
    cdef _forget(self)

cdef class Transaction(RecordBlock):
    cdef Attempt _attempt
    cdef Savepoint _savepoint

    @cython.final
    @cython.locals(holder=Holder, attempt=Attempt)
    cdef Attempt _begin(self)
    @cython.final
    cdef Attempt _open_attempt(self)
    @cython.final
    cdef _take(self, Attempt attempt, Indices indices)
    cdef _end(self, bint failed)
    @cython.locals(attempt=Attempt)
    cdef _exit(self, object kind)
    cdef _leave(self, bint failed)
    cdef _forget(self)

@cython.locals(block=Reading)
cdef Reading new_reading(View view, Indices indices, int64_t timeout)
@cython.locals(block=Transaction)
cdef Transaction new_transaction(View view, Indices indices, int64_t timeout)
