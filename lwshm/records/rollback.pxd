cdef Py_ssize_t AT_A_TIME, MOST_ROUNDS

@cython.locals(journal=Journal)
cdef repair(RecordLocks locks)
@cython.locals(journal=Journal, lock=Handle)
cdef list undo(RecordLocks locks, set numbers)
@cython.locals(view=View, stretch=Stretch, transaction=uint64_t)
cdef log(RecordLocks locks, int64_t number, uint64_t owner, uint64_t began)
@cython.locals(number=uint64_t)
cdef sweep(View view, Holder holder, Journal journal, bint is_hurried)
cdef bint is_lost(Slots slots, uint64_t owner) except -1
@cython.locals(journal=Journal)
cpdef sweep_all(View view)
