cdef int MOST_CENSUSES

cdef audit(Slots slots, Word word, Waiter waiter)
cdef uint64_t true_state(Slots slots, Word word, uint64_t state) except? 0
cdef recount(Slots slots, Word word)
