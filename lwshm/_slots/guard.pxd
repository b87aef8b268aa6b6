cdef int REFUSED, TAKEN, BORROWED

cdef bint take(Slots slots, Waiter waiter, uint64_t key) except -1
@cython.locals(slot_id=uint64_t)
cdef int take_or_borrow(Slots slots, Waiter waiter, uint64_t key) except -1
cdef void drop(Waiter waiter) noexcept
