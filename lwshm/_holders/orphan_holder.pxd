cdef class OrphanHolder(Holder):
    cdef bint is_settled

    @cython.locals(hold=Hold)
    cdef keep_only_permits(self)
    cdef forfeit(self, Hold hold)
    cdef bint shares_permits(self) noexcept
    cdef unregister_if_idle(self)
    cdef withdraw(self)

cdef OrphanHolder take_over(Holder ended)
@cython.locals(hold=Hold)
cdef bint has_permits(Holder holder) except -1
@cython.locals(is_permit=bint)
cdef bint is_unpooled_permit(Hold hold) noexcept
