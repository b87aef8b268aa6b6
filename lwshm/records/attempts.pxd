cdef uint64_t _serial

@cython.final
cdef class Savepoint:
    cdef dict images
    cdef bint is_ending

    @cython.locals(at=int64_t, span=Span, address=uint64_t)
    cdef save(self, View view, Indices indices)
    cdef restore(self)
    cdef pass_to(self, Savepoint outer)

@cython.final
@cython.freelist(4)
cdef class Attempt:
    cdef Holder holder
    cdef uint64_t table, low, high, owner, count
    cdef Journal journal, other_journal
    cdef RecordLocks newest, adding
    cdef set numbers
    cdef object begun, kernel
    cdef list savepoints
    cdef bint is_outermost_open, must_undo

    @cython.locals(savepoint=Savepoint)
    cdef RecordLocks locks_for(self, View view, Indices indices)
    @cython.locals(locks=RecordLocks, at=int64_t, new=Indices)
    cdef Indices lacking(self, View view, Indices indices)
    @cython.locals(count=uint64_t, journal=Journal, savepoint=Savepoint)
    cdef keep(self, RecordLocks locks, Indices named)
    cdef give_up(self, RecordLocks locks)
    @cython.locals(larger=Journal, old=Journal)
    cdef Journal move_to_larger_journal(self, View view, uint64_t count)
    @cython.locals(journal=Journal)
    cdef Journal claim_journal(self, View view, uint64_t capacity)
    @cython.locals(journal=Journal)
    cdef Journal find_journal(self, View view, uint64_t capacity)
    cdef bint claim(self, Journal journal) noexcept
    cdef bint take_over(self, Journal journal, uint64_t owner) except -1
    cdef void close_other_journal(self) noexcept
    cdef bint is_over(self) except -1
    cdef leave_block(self, Savepoint savepoint, bint failed)
    @cython.locals(journal=Journal, locks=RecordLocks)
    cdef conclude(self)
    @cython.locals(journal=Journal)
    cpdef on_holder_end(self)

@cython.locals(attempt=Attempt, serial=uint64_t)
cdef Attempt new_attempt(View view, Holder holder)
@cython.locals(attempt=Attempt, low=uint64_t, high=uint64_t, overlaps=bint)
cdef Attempt enclosing(View view, Holder holder)
@cython.locals(at=int64_t)
cdef note_numbers(RecordLocks locks, set numbers)
