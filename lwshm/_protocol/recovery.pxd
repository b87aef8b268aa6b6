cdef int MOST_CENSUSES, EARLY_AUDITS

cdef audit(Slots slots, Word word, Waiter waiter)
cdef uint64_t true_state(Slots slots, Word word, uint64_t state) except? 0
cdef recount(Slots slots, Word word)
cdef void expect_more_dead(Slots slots, uint64_t key) noexcept
cdef bint is_worth_an_early_audit(Slots slots) except -1
