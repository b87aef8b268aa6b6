cdef uint64_t RETURN, KEEP

cdef pool_entered(Holder holder, uint64_t key)
cdef Hold take_from_pool(Holder holder, uint64_t key)
@cython.locals(hold=Hold)
cdef note_taken_within(Holder holder, uint64_t key)
@cython.locals(hold=Hold)
cdef bint forget_taken_within(Holder holder, uint64_t key) except -1
@cython.locals(each=Holder)
cdef bint end_own(Word word, Holder holder, uint64_t ending) except -1
@cython.locals(hold=Hold)
cdef bint end_one_of(Word word, Holder holder, uint64_t ending) except -1
@cython.locals(holder=Holder)
cdef bint end_anothers(Word word, uint64_t ending) except -1
cdef uint64_t times_pooled(Holder holder) noexcept
@cython.locals(orphan=Holder)
cdef bint end_aside(Word word, Holder holder, uint64_t ending) except -1
cdef bint exit_block(Word word, uint64_t ending) except -1
cdef leave_aside(Word word, Holder holder, Hold hold)
