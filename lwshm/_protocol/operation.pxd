cdef int64_t AUDIT_LIFE

cdef object run(object coroutine)
cdef bint was_just_audited(Word word, Holder holder) noexcept

cdef class Operation:
    cdef Word word
    cdef Registry registry
    cdef Holder holder
    cdef Hold hold
    cdef Waiter waiter
    cdef bint on_loop

    @cython.locals(principal=Principal)
    cdef use_deputy_if_nested(self)
    cdef bint is_nested(self) except -1
    cdef check_not_nested(self)
    cdef begin(self, uint64_t mode)
    cdef join(self, uint64_t stalls)
    cdef abandon(self)
    cdef finish(self)
